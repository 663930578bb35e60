"""Internal: what a solver does with each column of the Golub–Kahan process."""
