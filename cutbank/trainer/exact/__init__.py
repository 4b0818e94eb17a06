"""A small problem solved exactly, over its whole scenario tree."""
