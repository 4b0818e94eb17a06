"""Stochastic processes fitted to a history: hidden regimes, kernel transitions and independent outcomes."""
