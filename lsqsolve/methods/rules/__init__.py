"""Internal: the equations that choose the multiplier, one in each file."""
