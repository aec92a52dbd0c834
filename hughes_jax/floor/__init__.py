"""Hughes' model in two dimensions, on a plan."""
