"""Each risk measure from its definition in docs/risk-measures.md: from costs to the worst weights and their penalty."""

import math

import numpy as np

from tests.stress.program import INF, Program, UnsolvedError

# The weight that a spectrum gives to the quantiles below z.
SPECTRA = {
    "power": lambda z, exponent: z**exponent,
    "gini": lambda z, weight: (1 - weight) * z + weight * z**2,
    "exponential": lambda z, aversion: np.expm1(aversion * z) / math.expm1(aversion),
    "proportional_hazard": lambda z, exponent: 1 - (1 - z) ** exponent,
}


def worst_weights(spec, nominal, observations):
    """The function for a spec, on outcomes with these probabilities and observations."""
    match spec["kind"]:
        case "entropic":
            return lambda costs: _tilted(nominal, costs, spec["aversion"])
        case "expectation":
            return lambda costs: (nominal, 0.0)
        case "worst_case":
            return lambda costs: (np.eye(len(costs))[costs.argmax()], 0.0)
        case "chi2":
            return lambda costs: (_chi2(nominal, costs, spec["radius"]), 0.0)
        case "total_variation":
            return _shifted(nominal, np.ones(len(nominal)), 1, 2 * spec["radius"])
        case "polyhedral_chi2":
            return _shifted(nominal, np.sqrt(nominal), spec["radius"], math.sqrt(len(nominal)) * spec["radius"])
        case "wasserstein":
            return _transported(nominal, observations, spec)
        case "robust_spectral":
            return _robust(nominal, spec)
    below = _weight_below(spec)
    return lambda costs: (_ranked(nominal, costs, below), 0.0)


def distance(one, other, norm):
    return float(np.linalg.norm([one[name] - other[name] for name in one], float(norm)))


def moment(key, observation):
    return math.prod(observation[name] for name in key.split("*"))


def _tail(tail, weight=1):
    return lambda z: (1 - weight) * z + weight * np.maximum(z - 1 + tail, 0) / tail


def _weight_below(spec):
    if spec["kind"] == "cvar":
        return _tail(spec["tail"], spec["weight"])
    if spec["kind"] == "average_spectral":
        mixed = list(zip(spec["probabilities"], spec["preferences"], strict=True))
        return lambda z: sum(share * _tail(*preference)(z) for share, preference in mixed)
    if spec["kind"] == "spectral":
        knots = np.array([0, *spec["breaks"], 1])
        heights = np.append(0, np.cumsum(np.diff(knots) * spec["levels"]))
    else:
        knots = np.linspace(0, 1, spec["steps"] + 1)
        heights = SPECTRA[spec["spectrum"]](knots, *spec["preference"])
    return lambda z: np.interp(z, knots, heights)


def _ranked(nominal, costs, below):
    order, weights = np.argsort(costs), np.zeros(len(costs))
    weights[order] = np.diff(below(np.append(0, np.cumsum(nominal[order]))))
    return weights


def _tilted(nominal, costs, aversion):
    top = costs[nominal > 0].max()
    mass = nominal * np.exp(aversion * np.minimum(costs - top, 0))
    weights = mass / mass.sum()
    return weights, weights @ (costs - top) - math.log(mass.sum()) / aversion


def _chi2(nominal, costs, radius):
    """The weights rise in line with the cost on the dearest few outcomes, and are zero on the rest."""
    best, costs = nominal, costs - costs[nominal > 0].max()
    for least in set(costs[nominal > 0]):
        kept = nominal * (costs >= least)
        room, centred = radius**2 + 1 - 1 / kept.sum(), costs - kept @ costs / kept.sum()
        if room >= 0:
            spread = kept @ centred**2
            weights = kept / kept.sum() + (kept * centred * math.sqrt(room / spread) if spread else 0)
            if weights.min() >= -1e-14 and weights @ costs > best @ costs:
                best = weights
    return best


def _maximiser(program, image, offset=0.0):
    """Over the weights `offset + image @ x`, for x in the program."""

    def worst(costs):
        solution = program.minimise(range(image.shape[1]), (costs.max() - costs) @ image)[1]
        if solution is None:
            raise UnsolvedError("the set of weights is empty")
        return offset + image @ solution, 0.0

    return worst


def _shifted(nominal, unit, each, total):
    """Moves up and down in multiples of `unit`: at most `each` for one outcome and `total` for all."""
    program, image = Program(), np.hstack([np.diag(unit), -np.diag(unit)])
    for most in [*[each] * len(unit), *np.minimum(each, nominal / np.where(unit > 0, unit, 1))]:
        program.column(0, most)
    program.row(enumerate(image.sum(axis=0)), "==")
    program.row(enumerate(np.ones(2 * len(unit))), "<=", total)
    return _maximiser(program, image, nominal)


def _transported(nominal, observations, spec):
    program = Program()
    plan = [[program.column(0, INF) for _ in nominal] for _ in nominal]
    for moves, probability in zip(plan, nominal, strict=True):
        program.row([(move, 1) for move in moves], "==", probability)
    lengths = [distance(one, other, spec["norm"]) for one in observations for other in observations]
    program.row(enumerate(lengths), "<=", spec["radius"])
    for key, (least, most) in spec.get("moments", {}).items():
        entries = list(enumerate([moment(key, observation) for observation in observations] * len(nominal)))
        program.row(entries, ">=", least)
        program.row(entries, "<=", most)
    return _maximiser(program, np.tile(np.eye(len(nominal)), len(nominal)))


def _robust(nominal, spec):
    program, tails = Program(), np.array(spec["preferences"])
    shares = [program.column(0, INF) for _ in tails]
    for power, side in enumerate([1, spec["mean"], spec["covariance"] + spec["mean"] ** 2]):
        program.row(zip(shares, tails**power, strict=True), "==", side)
    return lambda costs: _maximiser(program, np.array([_ranked(nominal, costs, _tail(t)) for t in tails]).T)(costs)
