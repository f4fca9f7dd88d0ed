"""The paper's methods as published: Algorithm 1 and its baselines."""
