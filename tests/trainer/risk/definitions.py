"""Each ambiguity set written straight from its definition, as an LP over the weights, and awkward inputs for it."""

import numpy as np
from scipy.optimize import linprog

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
NAMES = ("a", "b")


def distribution(seed, tiny=True):
    """Nominal probabilities, outcomes and values, with ties, repeated outcomes, zeros and tiny probabilities."""
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 3, 5, 8, 13]))
    nominal = rng.dirichlet(np.ones(size)) if rng.random() < 0.8 else np.ones(size)
    odd = rng.random(size) < rng.choice([0, 0.4])
    odd[rng.integers(size)] = False
    nominal[odd] = rng.choice([0, 1e-300, 1e-120, 1e-40] if tiny else [0], odd.sum())
    outcomes = rng.normal(size=(size, 2)) if rng.random() < 0.6 else rng.integers(0, 3, (size, 2)).astype(float)
    values = rng.normal(size=size) if rng.random() < 0.6 else rng.integers(-1, 2, size).astype(float)
    return nominal / nominal.sum(), outcomes, values


class WeightSet:
    """The weights `offset + image @ x`, over x within `bounds` with `equal` and `at_most` as (matrix, right side)."""

    def __init__(self, image, equal, at_most=(None, None), bounds=(0, None), offset=0.0):
        self.image, self.equal, self.at_most, self.bounds, self.offset = image, equal, at_most, bounds, offset

    def worst(self, values):
        solved = linprog(-values @ self.image, *self.at_most, *self.equal, bounds=self.bounds, options=TIGHT)
        return np.sum(self.offset * values) - solved.fun if solved.status == 0 else None

    def holds(self, weights):
        equal = np.vstack((self.equal[0], self.image)), np.append(self.equal[1], weights - self.offset)
        cost, options = np.zeros(self.image.shape[1]), TIGHT | {"presolve": False}
        return linprog(cost, *self.at_most, *equal, bounds=self.bounds, options=options).status == 0


def simplex(size):
    return WeightSet(np.eye(size), (np.ones((1, size)), [1]))


def tail_mixture(nominal, tails, shares):
    """A sum of one vector for each tail: it has the tail's share in all, and at most `nominal / tail` of it each."""
    size = len(nominal)
    bounds = [(0, share * each / tail) for tail, share in zip(tails, shares, strict=True) for each in nominal]
    equal = np.kron(np.eye(len(tails)), np.ones(size)), shares
    return WeightSet(np.tile(np.eye(size), len(tails)), equal, bounds=bounds)


def shifted(nominal, unit, each, total):
    """Changes up and down in multiples of `unit`: at most `each` for one outcome and `total` for all."""
    image = np.hstack((np.diag(unit), -np.diag(unit)))
    bounds = [(0, each)] * len(unit) + [(0, min(each, q / u) if u else 0) for q, u in zip(nominal, unit, strict=True)]
    at_most = np.ones((1, 2 * len(unit))), [total]
    return WeightSet(image, (image.sum(axis=0)[None], [0]), at_most, bounds, nominal)


def transported(nominal, outcomes, radius, norm, moments=()):
    size = len(nominal)
    image = np.tile(np.eye(size), size)
    rows = [[np.linalg.norm(one - other, norm) for one in outcomes for other in outcomes]]
    limits = [radius]
    for moment, least, most in moments:
        rows += [-moment @ image, moment @ image]
        limits += [-max(least, -1e3), min(most, 1e3)]
    return WeightSet(image, (np.kron(np.eye(size), np.ones(size)), nominal), (np.array(rows), limits))


def quantile_integral(nominal, values, weight_below):
    """The integral of the quantile function against a spectrum, given the spectrum's own integral from zero."""
    order = np.argsort(values)
    return values[order] @ np.diff(weight_below(np.minimum(np.append(0, np.cumsum(nominal[order])), 1)))


def measured(measure, nominal, outcomes, values):
    """The weights and the measure, once it is checked that the weights are a distribution and no input changed."""
    inputs = [nominal.copy(), outcomes.copy(), values.copy()]
    reweigh = measure.bind(inputs[0], inputs[1], NAMES)
    weights, penalty = reweigh(inputs[2])
    assert all(np.array_equal(now, before) for now, before in zip(inputs, (nominal, outcomes, values), strict=True))
    assert weights.min() >= 0
    assert abs(weights.sum() - 1) <= 1e-12
    assert penalty == 0 or not measure.coherent
    reweigh(-values)
    assert np.array_equal(reweigh(values)[0], weights)
    return weights, weights @ values - penalty


def dual_value(measure, nominal, outcomes, values):
    form = measure.linear_form(nominal, outcomes, NAMES)
    assert set(form.lower) <= {0, -np.inf}
    bounds = [(value, value) for value in values] + [(lower, None) for lower in form.lower]
    solved = linprog(form.cost, -form.matrix, np.zeros(form.matrix.shape[0]), bounds=bounds, options=TIGHT)
    assert solved.status == 0, solved.message
    return solved.fun
