"""Stochastic dual dynamic programming, with an outer and an inner approximation. It always minimises."""
