"""Internal: the state machine and the four solvers."""
