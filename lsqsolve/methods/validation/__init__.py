"""Internal: choosing the multiplier by cross-validation."""
