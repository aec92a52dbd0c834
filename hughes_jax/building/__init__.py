"""Networks of rooms, passages and stairs."""
