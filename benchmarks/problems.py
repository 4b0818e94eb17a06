"""The problems on which the engine is measured. Each builder is seeded and returns a `Problem`."""

from dataclasses import replace

import numpy as np

from benchmarks.figure import SHARED
from cutbank.models import portfolio as portfolio_model
from cutbank.trainer.formats.read import read_stochoptformat
from cutbank.trainer.modelling.graphs import linear_graph, markov_graph
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage import Stage
from cutbank.trainer.planning.model import Step
from cutbank.trainer.risk.specs import parse_risk


def brazil(stages: int = 12) -> Problem:
    """The four-region Brazilian system over 3, 12 or 120 months, with 82 historical outcomes a month."""
    return read_stochoptformat(SHARED / "cases" / f"brazil-{stages}.sof.json{'.gz' if stages == 120 else ''}")


def case(name: str, risk: str | None = None) -> Problem:
    return read_stochoptformat(SHARED / "cases" / f"{name}.sof.json.gz", risk=risk)


def more_outcomes(problem: Problem, times: int) -> Problem:
    """Each outcome of every random node is replaced by `times` copies, every value scaled by about 10% at random."""
    random, nodes = np.random.default_rng(0), dict(problem.nodes)
    for name, node in nodes.items():
        if len(node.noise.values) > 1:
            values = np.repeat(node.noise.values, times, axis=0)
            values *= random.lognormal(-0.005, 0.1, values.shape)
            noise = Noise(node.noise.names, values, np.repeat(node.noise.probabilities, times) / times)
            nodes[name] = replace(node, noise=noise)
    return replace(problem, nodes=nodes)


def portfolio(radius: float = 0.3, *, small: bool = False) -> Problem:
    """The full portfolio of Silva et al.: five industries, 16 stages, and 3 regimes of 750 outcomes each."""
    from benchmarks.nightly import SMALL, portfolio_problem

    return portfolio_problem(radius, SMALL if small else None)


def large_system(reservoirs: int = 100, stages: int = 12, outcomes: int = 20) -> Problem:
    """A generated hydrothermal system with 20 columns for each reservoir. `reservoirs` is a multiple of ten, from 20.

    Areas stand in a ring. Each has two rivers of five reservoirs, 47 thermal plants and three load blocks a month.
    """
    random, areas = np.random.default_rng(0), reservoirs // 10
    blocks = ((0.15, 1.25), (0.5, 1.05), (0.35, 0.82))  # share of the month, and load against the mean
    inflow = random.uniform(20, 100, reservoirs)
    through = inflow.reshape(-1, 5).cumsum(axis=1).ravel()
    capacity, turbine = through * random.uniform(0.5, 4, reservoirs), through * random.uniform(1.3, 1.8, reservoirs)
    productivity = random.uniform(0.3, 1.2, reservoirs)
    load = (through * productivity).reshape(areas, 10).sum(axis=1) * random.uniform(1.2, 1.5, areas)
    plant_size = load[:, None] * random.uniform(0.005, 0.02, (areas, 47))
    plant_cost = random.lognormal(np.log(120), 0.7, (areas, 47))
    wettest = np.repeat(random.uniform(0, 3, areas), 10)

    def write(stage: Stage, t: int) -> None:
        supply: dict[tuple[int, int], list] = {(area, block): [] for area in range(areas) for block in range(3)}
        costs, released = [], 0.0
        for at in range(reservoirs):
            stored = stage.state(f"stored_{at}", lower=0, upper=float(capacity[at]))
            arriving = stored.incoming + stage.noise(f"inflow_{at}") + (released if at % 5 else 0.0)
            released = stage.control(f"spill_{at}")
            for block, (share, _) in enumerate(blocks):
                turbined = stage.control(f"turbined_{at}_{block}", upper=float(turbine[at]))
                supply[at // 10, block].append(float(productivity[at]) * turbined)
                released = released + share * turbined
            stage.constraint(stored.outgoing == arriving - released, f"water_{at}")
        for (area, block), sources in supply.items():
            share, place = blocks[block][0], f"{area}_{block}"
            for plant, (size, cost) in enumerate(
                [*zip(plant_size[area], plant_cost[area], strict=True), (np.inf, 4e3)]
            ):
                sources.append(stage.control(f"plant_{place}_{plant}", upper=float(size)))
                costs.append(share * float(cost) * sources[-1])
            for way in (1, -1):
                sent = stage.control(f"sent_{place}_{'east' if way > 0 else 'west'}", upper=0.15 * float(load[area]))
                sources.append(-sent)
                supply[(area + way) % areas, block].append(0.98 * sent)
        for (area, block), sources in supply.items():
            demand = load[area] * blocks[block][1] * (1 + 0.08 * np.cos(np.pi * (t - 6) / 6))
            stage.constraint(sum(sources) == float(demand), f"demand_{area}_{block}")
        stage.objective(sum(costs))

    def inflows(t: int) -> dict[str, object]:
        count = outcomes if t else 1
        shock = 0.25 * random.normal(size=(count, 1)) + 0.1 * random.normal(size=(count, reservoirs))
        shock += 0.2 * np.repeat(random.normal(size=(count, areas)), 10, axis=1)
        values = inflow * (1 + 0.5 * np.cos(np.pi * (t - wettest) / 6)) * np.exp(shock - shock.var() / 2)
        return {f"inflow_{at}": values[:, at] for at in range(reservoirs)}

    start = {f"stored_{at}": 0.4 * float(capacity[at]) for at in range(reservoirs)}
    return linear_graph(write, stages, initial_state=start, noise=inflows, discount=0.99)


def price_lattice(nodes: int, stages: int = 24) -> Problem:
    """A store that trades at a price which reverts to its mean. Each node leads to every node of the next stage."""
    levels = np.linspace(-1, 1, nodes)
    chances = np.exp(-0.5 * ((levels - 0.8 * levels[:, None]) / 0.3) ** 2)
    chances /= chances.sum(axis=1, keepdims=True)

    def write(stage: Stage, t: int, node: int) -> None:
        stored, price = stage.state("stored", lower=0, upper=100), 30 * np.exp(levels[node] + 0.2 * np.sin(t / 2))
        bought, sold = stage.control("bought", upper=15), stage.control("sold", upper=25)
        stage.constraint(stored.outgoing == stored.incoming + 0.9 * bought - sold, "balance")
        stage.objective(price * (sold - bought))

    first = {nodes // 2: 1.0}
    return markov_graph(write, stages, first=first, transitions=chances, initial_state={"stored": 50}, sense="max")


def wide_portfolio(assets: int = 30, stages: int = 12, outcomes: int = 200) -> Problem:
    """The built-in portfolio on generated monthly returns: three factors, and a calm, a rising and a falling regime."""
    random, names = np.random.default_rng(0), tuple(f"asset_{at}" for at in range(assets))
    loadings = np.vstack([random.uniform(0.6, 1.4, assets), random.normal(0, 0.4, (2, assets))])
    regimes = (((0.005, 0, 0), 0.03), ((0.015, 0.006, -0.004), 0.04), ((-0.01, -0.006, 0.008), 0.07))
    transitions = ((0.85, 0.1, 0.05), (0.15, 0.8, 0.05), (0.1, 0.2, 0.7))
    noises = []
    for means, deviation in regimes:
        shocks = deviation * (random.normal(size=(outcomes, 3)) @ loadings + random.normal(0, 0.6, (outcomes, assets)))
        noises.append(Noise(names, means @ loadings + shocks - shocks.mean(axis=0), np.full(outcomes, 1 / outcomes)))
    model = portfolio_model.Portfolio(portfolio_model.Options(kind="portfolio"), names)
    risk = parse_risk("total_variation(radius=0.1)")

    def node(t: int, regime: int) -> Node:
        stage = model.stage(Step("2001-01", "month", first=t == 0, last=t == stages))
        if t == stages:
            return Node(stage, noises[regime])
        successors = {f"{t + 1}/{to}": chance for to, chance in enumerate(transitions[regime])}
        return Node(stage, noises[regime] if t else Noise(), successors, regime_risk=risk)

    nodes = {f"{t}/{regime}": node(t, regime) for t in range(stages + 1) for regime in range(3 if t else 1)}
    return Problem(nodes, {"0/0": 1.0}, model.initial_state, "max")
