"""Park, Jia and Hanasusanto, section 5.2: a week of day-ahead commitments for a wind farm with storage, in Finland.

A day's row holds the prices published that day, for the next, and then the wind that blew that day.
"""

from collections import defaultdict
from itertools import product
from operator import mul
from pathlib import Path

import numpy as np
import pandas as pd

import cutbank
from cutbank.ingest import Recipe, prepare
from cutbank.trainer.modelling.stage import Variable
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.processes.trajectories import from_trajectories
from examples.command import Floats, Tables, estimate, run

FARM = 100.0  # MW; the paper gives no sizes
# MWh held, the share kept each hour, and the efficiency each way.
STORES = ((100.0, 1.0, 0.8), (50.0, 0.999, 0.9), (25.0, 0.98, 0.97))
EMPTY = {f"stored[{store}]": 0.0 for store in range(len(STORES))}
GRID = np.array(list(product(*(np.linspace(0, size, 7) for size, _, _ in STORES))))
COMPONENTS = 6
YEARS = (2019, 2020, 2021)  # the first trains, and the others test
RECIPE = {
    "frequency": "day",
    "fold": True,
    "date_order": "dmy",
    "sources": [
        {"files": "*prices*", "columns": ["Day-ahead Price*"], "rename": {"*": "price"}, "shift": -1},
        {"files": "*generation*", "columns": ["Wind Onshore*"], "rename": {"*": "wind"}},
    ],
}


def read_weeks(data: Path) -> tuple[Floats, pd.DatetimeIndex]:
    """The complete weeks (weeks, 8 days, 48), each starting with the last day of the one before, and their dates."""
    files = [data / f"wind_price/entsoe_FI_{kind}_{year}.csv" for kind in ("prices", "generation") for year in YEARS]
    days = prepare(files, Recipe.model_validate(RECIPE)).frame.sort_index(axis=1)
    days = days.set_axis(pd.to_datetime(days.index)).asfreq("D")
    dates, wind = pd.DatetimeIndex(days.index), days.filter(like="wind")
    peak = wind.max(axis=1).groupby(dates.year).transform("max")  # stands in for each year's installed capacity
    rows = np.hstack([days.filter(like="price"), FARM * wind.div(peak, axis=0)])
    starts = [start for start in range(0, len(rows) - 7, 7) if not np.isnan(rows[start : start + 8]).any()]
    return np.array([rows[start : start + 8] for start in starts]), dates[starts] + pd.Timedelta(days=1)


def in_blocks(weeks: Floats, blocks: int) -> Floats:
    """Each day as the mean price of each block of hours, and then each block's wind energy."""
    hourly = weeks.reshape(*weeks.shape[:2], 2, blocks, -1)
    return np.concatenate([hourly[:, :, 0].mean(axis=-1), hourly[:, :, 1].sum(axis=-1)], axis=-1)


def write_day(stage: cutbank.Stage, blocks: int, delivers: bool, commits: bool) -> list[Variable]:
    """Meet yesterday's commitments from wind and stores, or commit for tomorrow, or both. Returns the storage left."""
    hours = 24 / blocks
    stored = stage.states("stored", range(len(STORES)), upper=[size for size, _, _ in STORES])
    levels = [state.incoming for state in stored.values()]
    for block in range(blocks):
        if commits:
            commit = stage.state(f"commit[{block}]", upper=FARM * hours)
            stage.objective(stage.noise(f"price[{block}]") * commit.outgoing)
        if not delivers:
            continue
        owed = commit.incoming if commits else stage.incoming(f"commit[{block}]")
        direct, short = stage.control(f"_direct[{block}]"), stage.control(f"short[{block}]")
        charge, discharge = (stage.controls(f"_{name}{block}", stored) for name in ("charge", "discharge"))
        stage.constraint(direct + sum(charge.values()) <= stage.noise(f"wind[{block}]"))
        stage.constraint(direct + sum(discharge.values()) + short == owed)
        stage.objective(-stage.noise(f"penalty[{block}]") * short)
        for store, (size, kept, efficiency) in enumerate(STORES):
            level = stage.control(f"_level{block}[{store}]", upper=size)
            added = efficiency * charge[store] - discharge[store] / efficiency
            stage.constraint(level == kept**hours * levels[store] + added)
            levels[store] = level
    for state, level in zip(stored.values(), levels, strict=True):
        stage.constraint(state.outgoing == level)
    return [state.outgoing for state in stored.values()]


def observed(today: Floats, yesterday: Floats) -> dict[str, float]:
    """A day's noise. A shortfall costs twice the price it was sold at, and never earns."""
    (price, wind), sold_at = np.split(today, 2), np.split(yesterday, 2)[0]
    series = {"price": price, "wind": wind, "penalty": 2 * sold_at.clip(min=0)}
    return {f"{name}[{block}]": float(value) for name, values in series.items() for block, value in enumerate(values)}


def certain(stage: StageLP, values: dict[str, float]) -> cutbank.Noise:
    return cutbank.Noise(stage.noise, np.array([[values[name] for name in stage.noise]]))


def first_decision(problem: cutbank.Problem) -> dict[str, float]:
    """Weights as small as 1e-9 can keep the one LP's answer from being verified. Cuts then find it, more slowly."""
    try:
        decision = cutbank.solve_extensive(problem).decision
    except cutbank.SolverError:
        decision = cutbank.train(problem, bounds="sampled", gap=1e-3, iterations=1000, threads=1)[1].decision
    assert decision is not None
    return decision


class Producer:
    """A policy learned from `training` (weeks, days, values). Without a kernel's `radius`, weights are equal.

    Tomorrow's penalty is today's price, which out of sample is no trajectory's. So, as in the paper, each day solves
    one LP over tomorrow's deliveries, and takes from the trained policy only the worth of what is left in store.
    """

    def __init__(self, training: Floats, radius: float | None, gap: float) -> None:
        self.training, self.independent = training, radius is None
        self.risk = cutbank.parse_risk(f"polyhedral_chi2(radius={radius})") if radius else None
        count, days, width = training.shape
        spec = ProcessSpec(kind="kernel", components=min(COMPONENTS, width))
        self.kernel = from_trajectories(training, [f"value{at}" for at in range(width)], spec)
        self.blocks = width // 2
        problem = self.problem()
        self.policy, self.result = cutbank.train(problem, bounds="sampled", gap=gap, iterations=2000, threads=1)
        self.tomorrows = [[self.valued_delivery(day, path) for path in range(count)] for day in range(1, days)]
        self.todays = [self.stage(day > 0, day < days - 1) for day in range(days)]

    def stage(self, delivers: bool, commits: bool) -> StageLP:
        stage = cutbank.Stage()
        write_day(stage, self.blocks, delivers, commits)
        return stage.compile()

    def weights(self, day: int, row: Floats) -> list[float]:
        count = len(self.training)
        return [1 / count] * count if self.independent else self.kernel.weights(day, row)[0].tolist()

    def problem(self) -> cutbank.Problem:
        """A node `day/path` commits. A delivery follows for each path, and leads to that path's next day."""
        (count, days, _), nodes = self.training.shape, {}
        committing, delivering = self.stage(False, True), self.stage(True, False)
        for day, path in product(range(days - 1), range(count)):
            row = self.training[path, day]
            edges = {f"{day + 1}/{other} after {path}": weight for other, weight in enumerate(self.weights(day, row))}
            nodes[f"{day}/{path}"] = cutbank.Node(committing, certain(committing, observed(row, row)), edges, self.risk)
            for other, name in enumerate(edges):
                noise = certain(delivering, observed(self.training[other, day + 1], row))
                nodes[name] = cutbank.Node(delivering, noise, {f"{day + 1}/{other}": 1.0} if day < days - 2 else {})
        return cutbank.Problem(nodes, {f"0/{path}": 1 / count for path in range(count)}, EMPTY, "max")

    def valued_delivery(self, day: int, path: int) -> StageLP:
        """A delivery that also earns the value of the stores that it leaves, by the cuts that are highest on a grid."""
        stage = cutbank.Stage()
        stored = write_day(stage, self.blocks, delivers=True, commits=False)
        if day < self.training.shape[1] - 1:
            cuts, cost = self.policy.learned(f"{day}/{path} after 0").cuts, stage.control("_future", lower=-np.inf)
            highest = np.unique((cuts.intercept + GRID @ cuts.slope.T).argmax(axis=1))
            for intercept, *slopes in np.column_stack([cuts.intercept, cuts.slope])[highest].tolist():
                stage.constraint(cost >= intercept + sum(map(mul, slopes, stored)))
            stage.objective(-cost)
        return stage.compile()

    def profit(self, week: Floats) -> float:
        state, total = EMPTY, 0.0
        for day, (row, stage) in enumerate(zip(week, self.todays, strict=True)):
            nodes, edges, values = {}, {}, observed(row, week[max(day - 1, 0)])
            for path, tomorrow in enumerate(self.tomorrows[day] if day < len(week) - 1 else ()):
                noise = certain(tomorrow, observed(self.training[path, day + 1], row))
                nodes[str(path)] = cutbank.Node(tomorrow, noise)
            if nodes:
                edges = dict(zip(nodes, self.weights(day, row), strict=True))
            nodes["today"] = cutbank.Node(stage, certain(stage, values), edges, self.risk if edges else None)
            decision = first_decision(cutbank.Problem(nodes, {"today": 1.0}, state, "max"))
            for block in range(self.blocks):
                total += values[f"price[{block}]"] * decision.get(f"commit[{block}]", 0)
                total -= values[f"penalty[{block}]"] * decision.get(f"short[{block}]", 0)
            state = {name: decision[name] for name in stage.outgoing}
        return total


def study(data: Path, quick: bool) -> Tables:
    weeks, dates = read_weeks(data)
    weeks = in_blocks(weeks[:, :3], 2) if quick else weeks
    early, seasons = dates.year == YEARS[0], dates.month % 12 // 3
    profits: dict[str, list[float]] = defaultdict(list)
    gaps: dict[str, list[float]] = defaultdict(list)
    for season in range(1 if quick else 4):
        training, testing = weeks[early & (seasons == season)], weeks[~early & (seasons == season)]
        if quick:
            training, testing = training[:4], testing[:4]
        unit = len(training) ** (-2 / (COMPONENTS + 4))
        radii = {"DDR-SDDP, 1": unit, "DDR-SDDP, 0.1": 0.1 * unit, "DD-SDDP": 0.0, "Independent": None}
        for name, radius in radii.items():
            producer = Producer(training, radius, gap=0.02)
            gaps[name].append(producer.result.gap or 0.0)
            profits[name] += [producer.profit(week) / 1000 for week in testing]
    table = {
        name: {
            "weeks": len(profit),
            **estimate("mean", profit),
            "deviation": np.std(profit, ddof=1),
            "10th percentile": np.percentile(profit, 10),
            **estimate("over Independent", np.subtract(profit, profits["Independent"])),
            "median gap": np.median(gaps[name]),
            "widest gap": max(gaps[name]),
        }
        for name, profit in profits.items()
    }
    yield "A week's profit out of sample, in thousands of euros", pd.DataFrame(table).T


if __name__ == "__main__":
    run(study, __doc__)
