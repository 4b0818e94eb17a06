"""Seeded small problems with complete recourse, whose scenario trees fit in one LP.

Each is a store of one or two goods that meets a random demand. Costs, right-hand sides and the matrix are all random.
"""

import math

import numpy as np

from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage import Stage
from cutbank.trainer.risk import parse_risk

NOISE = ("demand", "price", "quality")
LEAST, MOST = np.array([0.5, 0.5, 0.6]), np.array([6.0, 3.0, 1.1])

POLYHEDRAL = {
    "expectation": "expectation",
    "worst_case": "worst_case",
    "cvar": "cvar(tail=0.3)",
    "mean_cvar": "cvar(tail=0.15, weight=0.4)",
    "total_variation": "total_variation(radius=0.2)",
    "polyhedral_chi2": "polyhedral_chi2(radius=0.3)",
    "wasserstein_1": "wasserstein(radius=0.5)",
    "wasserstein_2": "wasserstein(radius=0.4, norm=2)",
    "wasserstein_inf": "wasserstein(radius=0.3, norm=inf)",
    "wasserstein_extra": "wasserstein(0.6, extra_outcomes=[{'demand': 8, 'price': 3.5, 'quality': 0.5}])",
    # No mean price is above 3, so a radius of 3 can always reach the bound by the extra outcome.
    "wasserstein_moments": (
        "wasserstein(3, inf, extra_outcomes=[{'demand': 3, 'price': 0.5, 'quality': 1}], moments={'price': [0, 1.5]})"
    ),
    "spectral": "spectral(levels=[0.5, 1, 3.5], breaks=[0.5, 0.9])",
    "projected_spectral": "projected_spectral(exponential, 3, steps=4)",
    "average_spectral": "average_spectral(cvar, [[0.1, 0.5], [0.6, 1]], [0.3, 0.7])",
    "robust_spectral": "robust_spectral(cvar, [0.1, 0.3, 0.5, 0.7, 0.9], mean=0.5, covariance=0.05)",
}


def random_problem(
    seed, risk=None, *, regime_risk=None, regimes=None, stages=None, hidden=False, bounded=None, risk_limit=False
):
    """The seed decides whatever is not given: sense, discount, regimes, sizes, and whether the states are bounded."""
    rng = np.random.default_rng(seed)
    sense, discount = str(rng.choice(["min", "max"])), float(rng.choice([1.0, 0.9]))
    drawn_regimes, drawn_bounded, goods = int(rng.integers(1, 3)), rng.random() < 0.6, int(rng.integers(1, 3))
    regimes = regimes or (2 if hidden or regime_risk else drawn_regimes)
    bounded = drawn_bounded if bounded is None else bounded
    measures = {"risk": risk and parse_risk(risk), "regime_risk": regime_risk and parse_risk(regime_risk)}
    widths = [regimes] * (stages or (4 if regimes == 1 else 3))
    widths[0] = regimes if (random_start := rng.random() < 0.5) else 1

    nodes = {}
    for t, width in enumerate(widths):
        last = t + 1 == len(widths)
        variants = [random_stage(rng, goods, sense, bounded, risk_limit and not last)]
        variants += [
            variants[0]
            if hidden or rng.random() < 0.5
            else random_stage(rng, goods, sense, bounded, risk_limit and not last)
            for _ in range(1, width)
        ]
        common = random_noise(rng, 3 if t or random_start else 1)
        for regime, stage in enumerate(variants):
            if hidden:
                noise = Noise(NOISE, common.values, probabilities(rng, len(common.values)))
            else:
                noise = random_noise(rng, int(rng.integers(2, 4))) if regime else common
            successors = {} if last else edges(rng, t + 1, regimes, discount)
            nodes[f"{t}/{regime}"] = Node(stage, noise, successors, **measures)
    groups = [[f"{t}/{regime}" for regime in range(width)] for t, width in enumerate(widths) if hidden and width > 1]
    initial_state = {f"stock[{good}]": float(rng.uniform(0, 3)) for good in range(goods)}
    return Problem(nodes, edges(rng, 0, widths[0], 1.0), initial_state, sense, hidden=groups, **measures)


def probabilities(rng, size):
    """Unequal, and now and then with a zero."""
    chances = rng.dirichlet(np.full(size, 2.0))
    if size > 1 and rng.random() < 0.15:
        chances[rng.integers(size)] = 0
    return chances / chances.sum()


def edges(rng, t, regimes, discount):
    return {f"{t}/{regime}": discount * float(chance) for regime, chance in enumerate(probabilities(rng, regimes))}


def random_noise(rng, outcomes):
    return Noise(NOISE, rng.uniform(LEAST, MOST, (outcomes, len(NOISE))), probabilities(rng, outcomes))


def random_stage(rng, goods, sense, bounded, risk_limit):
    stage = Stage()
    demand, price, quality = map(stage.noise, NOISE)
    stock = stage.states("stock", range(goods), upper=rng.uniform(3, 8) if bounded else math.inf)
    buy = stage.controls("buy", range(goods), upper=rng.uniform(1, 4) if bounded or rng.random() < 0.5 else math.inf)
    use, dump = stage.controls("use", range(goods)), stage.controls("dump", range(goods))
    short, sell = stage.control("short"), stage.control("sell", upper=rng.uniform(0, 2))
    cost = rng.uniform(5, 10) * short - rng.uniform(0, 3) * sell + rng.uniform(-1, 3) * price + rng.uniform(-4, 4)
    for good, level in stock.items():
        kept = quality * level.incoming if rng.random() < 0.5 else level.incoming
        bought = quality * buy[good] if rng.random() < 0.5 else buy[good]
        stage.constraint(kept + bought - use[good] - dump[good] - level.outgoing == 0, f"balance[{good}]")
        cost += rng.uniform(0.7, 1.3) * price * buy[good] + rng.uniform(0, 0.3) * level.outgoing
        cost += rng.uniform(0, 0.5) * dump[good]
    stage.constraint(sum(rng.uniform(0.6, 1.2) * each for each in use.values()) + short - sell >= demand, "demand")
    if risk_limit:
        cover = stage.control("cover")
        cost += rng.uniform(1, 4) * cover
        uncovered = stage.next_noise("demand") - stage.next_noise("quality") * stock[0].outgoing - cover
        stage.limit_cvar(uncovered, rng.uniform(0, 1), tail=rng.uniform(0.1, 0.6))
    stage.objective(cost if sense == "min" else -cost)
    return stage.compile()
