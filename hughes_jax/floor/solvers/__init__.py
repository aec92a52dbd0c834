"""The solve of a floor. It takes arrays, and knows no shapes and no names."""
