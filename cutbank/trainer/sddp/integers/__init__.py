"""Integer decisions: stages solved in whole numbers, and cuts that are tighter than those of their relaxations."""
