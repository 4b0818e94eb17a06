"""Solving one small LP many times: a compiled simplex, with OR-Tools behind it."""
