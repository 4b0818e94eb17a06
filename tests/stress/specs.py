"""Random specs of every risk measure."""

import math

from tests.stress.forks import mean_observations, parts_after
from tests.stress.measures import distance, moment

MEASURES = (
    "expectation",
    "worst_case",
    "cvar",
    "total_variation",
    "wasserstein",
    "chi2",
    "polyhedral_chi2",
    "entropic",
    "spectral",
    "projected_spectral",
    "average_spectral",
    "robust_spectral",
)
TAILS = [0.1, 0.25, 0.5, 0.8]


def draw_spec(rng, kind):
    match kind:
        case "cvar":
            return {"tail": rng.choice([*TAILS, 1]), "weight": rng.choice([1, 1, 0.5, 0.3])}
        case "total_variation":
            return {"radius": rng.choice([0, 0.1, 0.25, 0.5, 1])}
        case "chi2" | "polyhedral_chi2":
            return {"radius": rng.choice([0.1, 0.5, 1, 2])}
        case "wasserstein":
            return {"radius": rng.choice([0.1, 0.5, 1, 4]), "norm": rng.choice([1, 2, "inf"])}
        case "entropic":
            return {"aversion": rng.choice([0.01, 0.1, 0.5])}
        case "spectral":
            levels, breaks = rng.choice([([0.5, 1.5], [0.5]), ([0, 1, 3], [0.5, 0.75]), ([0.5, 5.5], [0.9])])
            return {"levels": levels, "breaks": breaks}
        case "projected_spectral":
            name, value = rng.choice([("power", 2), ("gini", 0.6), ("exponential", 3), ("proportional_hazard", 0.5)])
            return {"spectrum": name, "preference": [value], "steps": rng.randint(2, 6)}
        case "average_spectral":
            preferences = [[tail, rng.choice([0.5, 1])] for tail in rng.sample(TAILS, 2)]
            return {"spectrum": "cvar", "preferences": preferences, "probabilities": [0.25, 0.75]}
        case "robust_spectral":
            shares = list(zip(rng.sample([0.1, 0.2, 0.3, 0.4], 4), TAILS, strict=True))
            mean = sum(share * tail for share, tail in shares)
            covariance = sum(share * (tail - mean) ** 2 for share, tail in shares)
            return {"spectrum": "cvar", "preferences": TAILS, "mean": mean, "covariance": covariance}
    return {}


def with_moment(rng, case, node, spec):
    """Bound a moment so that the nominal weights are left out, but not those some way toward one outcome."""
    parts = parts_after(case, ((node, 1.0),), spec.get("extra_outcomes", ()))[1]
    outcomes = list(zip([chance for chance, _ in parts], mean_observations(parts), strict=True))
    key, target, share = rng.choice(["a", "b", "a*b"]), rng.choice(outcomes)[1], rng.choice([0.25, 0.5])
    mean = sum(chance * moment(key, seen) for chance, seen in outcomes)
    bound = mean + share * (moment(key, target) - mean)
    if abs(bound - mean) < 1e-3:
        return spec
    needed = share * sum(chance * distance(seen, target, spec["norm"]) for chance, seen in outcomes)
    bounds = [bound, math.inf] if bound > mean else [-math.inf, bound]
    return spec | {"radius": spec["radius"] + needed, "moments": {key: bounds}}
