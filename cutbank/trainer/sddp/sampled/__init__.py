"""The sampled certificate: a confidence limit on what the cuts' policy costs beyond the lower bound."""
