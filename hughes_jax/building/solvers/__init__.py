"""The grid on a network."""
