"""Internal: callers of the protocol, for those who have A at hand."""
