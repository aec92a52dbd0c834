"""Files of measurements, a module for each format."""
