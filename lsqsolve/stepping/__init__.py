"""Internal: the state machine, which gets columns from the caller and gives them to a method."""
