"""Internal: recognising A, W, P and L, and forming their products."""
