"""Internal: checkpoints and pickles."""
