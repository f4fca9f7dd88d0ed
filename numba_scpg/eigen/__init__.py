"""Every eigenproblem takes one road: front, gate, reduce, plan, methods, verdict."""

METHODS = ("auto", "accelerated", "scpg", "power")
