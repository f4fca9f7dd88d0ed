"""Our accelerated method for one vector: coordinate passes, then a step over a subspace."""
