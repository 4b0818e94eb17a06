"""Training held against a known optimum."""

from cutbank.trainer.policy import Policy
from cutbank.trainer.settings import Settings


def closes_on(problem, optimum, *, gap=1e-6, slack=1e-7):
    """Train, and check that the bounds hold the optimum at every iteration and close with a proof."""
    iterations = []
    result = Policy(problem, settings=Settings(gap=gap, iterations=2000, threads=1)).train(iterations.append)
    for bounds in (*iterations, result):
        assert bounds.lower_bound is None or bounds.lower_bound <= optimum + slack * abs(optimum) + 1e-9
        assert bounds.upper_bound is None or bounds.upper_bound >= optimum - slack * abs(optimum) - 1e-9
    assert (result.status, result.certificate) == ("converged", "proven")
    return result
