"""The interfaces of other packages, as thin translations onto the solvers."""
