"""The grid on a building: its cells, the choice of route, delays, and the step."""
