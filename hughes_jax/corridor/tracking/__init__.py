"""From people's tracks to an observation of a corridor."""
