"""Internal: the compiled loops and their NumPy twins."""
