"""Internal: the public solver classes, and their options."""
