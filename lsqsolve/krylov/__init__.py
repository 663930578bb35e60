"""Internal: the Golub–Kahan process, and the mathematics built on it."""
