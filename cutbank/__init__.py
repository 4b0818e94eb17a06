"""Sequential decisions under uncertainty, with a proof of how close to optimal each one is."""
