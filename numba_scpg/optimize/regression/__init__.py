"""Logistic regression: its data, the judge of its answer, and its Newton method."""
