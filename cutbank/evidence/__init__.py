"""Whether a policy is any good: backtests, baselines, tuning and simulation."""
