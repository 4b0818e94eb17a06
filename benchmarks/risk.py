"""Risk measures: the time of one reweighing, and the asset allocation problem of Wu, Xu and Zheng."""

import time
from collections.abc import Iterator

import numpy as np

import cutbank
from benchmarks.figure import Figure

SPECS = (
    "cvar(tail=0.1)",
    "total_variation(radius=0.3)",
    "chi2(radius=0.3)",
    "polyhedral_chi2(radius=0.3)",
    "entropic(aversion=1)",
    "wasserstein(radius=0.3)",
)
ASSETS = range(4)
TRADING_COST = 0.003  # the paper gives none


def measure(quick: bool) -> Iterator[Figure]:
    for spec in SPECS:
        for size in (40,) if quick else (40, 2250):
            yield Figure(f"{spec}, {size} outcomes", reweighing_time(spec, size) * 1e6, "µs")
    stages = 3 if quick else 10
    for robust in (False, True):
        settings = cutbank.Settings(gap=0.01, time_limit=120)
        result = cutbank.Policy(allocation(stages, robust), settings=settings).train()
        name = f"{'robust' if robust else 'average'} spectral allocation, {stages} stages"
        yield Figure(f"{name}: training", result.seconds, "s", "" if quick else "at most 30")
        yield Figure(f"{name}: gap", 100 * (np.inf if result.gap is None else result.gap), "%", "at most 1")


def reweighing_time(spec: str, size: int) -> float:
    """Seconds a call, for values that follow one of two noises loosely."""
    rng = np.random.default_rng(0)
    outcomes = rng.normal(size=(size, 2))
    reweigh = cutbank.parse_risk(spec).bind(rng.dirichlet(np.ones(size)), outcomes, ("a", "b"))
    rounds = outcomes[:, 0] + 0.3 * rng.normal(size=(100, size))
    reweigh(rounds[0])
    start = time.perf_counter()
    for values in rounds:
        reweigh(values)
    return (time.perf_counter() - start) / len(rounds)


def allocation(stages: int, robust: bool) -> cutbank.Problem:
    """Four log-normal assets, ten outcomes a stage, and the sum of all stages' wealth to maximise."""
    rng = np.random.default_rng(0)
    covariance = 0.3**2 * (0.5 + 0.5 * np.eye(len(ASSETS)))
    growth = np.exp(rng.multivariate_normal(np.full(len(ASSETS), 0.6), covariance, (stages, 10)))

    def build(stage: cutbank.Stage, t: int) -> None:
        held = stage.states("held", ASSETS)
        wealth = sum(held[asset].outgoing for asset in ASSETS)
        stage.objective(wealth)
        if t == 0:
            stage.constraint(wealth == 1)
            return
        traded = stage.controls("traded", ASSETS)
        for asset, state in held.items():
            stage.constraint(traded[asset] >= state.outgoing - state.incoming)
            stage.constraint(traded[asset] >= state.incoming - state.outgoing)
        grown = sum(stage.noise(f"growth[{asset}]") * held[asset].incoming for asset in ASSETS)
        stage.constraint(grown - wealth - TRADING_COST * sum(traded.values()) == 0)

    common = {"spectrum": "cvar", "steps": 10}
    if robust:
        risks = [{"kind": "robust_spectral", "preferences": rng.random((10 * (t + 2), 2))} for t in range(stages)]
    else:
        average = {"kind": "average_spectral", "preferences": rng.beta(2, 2, (10, 2))}
        risks = [average | {"samples": rng.beta(2, 2, (1000, 2))} for _ in range(stages)]
    return cutbank.linear_graph(
        build,
        stages,
        sense="max",
        initial_state={},
        noise=lambda t: {f"growth[{asset}]": growth[t, :, asset] for asset in ASSETS} if t else None,
        risk=lambda t: risks[t] | common,
    )
