"""Internal: least squares with bounds on x."""
