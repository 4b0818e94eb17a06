"""A case as Cutbank is given it: in a guise that leaves its optimum known."""

import math
import random
from dataclasses import dataclass, field, replace

import cutbank
from tests.stress.cases import ROOT, stage_of
from tests.stress.program import INF
from tests.stress.promises import true_bound, true_slopes

GUISES = ("as-is", "units", "ceilings", "penalty", "reordered", "maximised", "mixed", "warm")
SLACK = "unpaid"


@dataclass
class Guise:
    """A quantity is given as its value in the case times its entry in `units`.

    `ceiling` replaces every infinite bound. `penalty` is the extra price of a copy of an unlimited control, so it is
    never worth paying. `shuffle` seeds the order of each stage's states and terms. `sign` is -1 to maximise.
    """

    units: dict = field(default_factory=dict)
    ceiling: float = INF
    penalty: float = 0.0
    shuffle: int | None = None
    sign: int = 1
    promises: tuple = ()

    def unit(self, name):
        return self.units.get(name and name.removesuffix(".in"), 1.0)

    @property
    def cost_unit(self):
        return self.sign * self.unit("cost")

    def problem(self, case):
        measures = {node: self._spec(spec) for node, spec in case.measures.items()}
        key = "regime_risk" if case.by_regime else "risk"
        problem = cutbank.policy_graph(
            lambda stage, node: self._write(stage, case.periods[node], node),
            {node: case.successors[node] for node in case.periods},
            first=case.successors[ROOT],
            hidden=sorted({tuple(case.group(node)) for node in case.periods if len(case.group(node)) > 1}),
            initial_state=self.state(case.initial),
            sense="min" if self.sign > 0 else "max",
            noise=lambda node: [self.observation(seen) | {"probability": p} for p, seen in case.outcomes[node]],
            **{key: measures.get},
            **self._promises(case),
        )
        return replace(problem, **{key: cutbank.parse_risk(measures[ROOT])}) if measures else problem

    def state(self, state):
        return {name: value * self.unit(name) for name, value in state.items()}

    def observation(self, observation):
        return {name: value * self.unit("noise") for name, value in observation.items()}

    def decision(self, period, values):
        """Cutbank's values in the case's terms, and the penalty that they pay."""
        decision = {name: values[name] / self.unit(name) for name in period.bounds}
        if not (copied := self._copied(period)):
            return decision, 0.0
        slack = values[SLACK] / self.unit(copied)
        decision[copied] += slack
        return decision, self.penalty * max(slack, 0.0)

    def shuffled(self, items, node):
        """The same order in all regimes of a stage, since hidden nodes must have the same stage."""
        items = list(items)
        if self.shuffle is not None:
            random.Random(f"{self.shuffle} {stage_of(node)} {len(items)}").shuffle(items)
        return items

    def _copied(self, period):
        unlimited = [name for name, ends in period.bounds.items() if ends == (0, INF) and name not in period.states]
        return unlimited[-1] if self.penalty and unlimited else None

    def _write(self, stage, period, node):
        variables = {None: 1.0}
        for name in [*self.shuffled(period.states, node), *(n for n in period.bounds if n not in period.states)]:
            ends = [min(max(end, -self.ceiling), self.ceiling) * self.unit(name) for end in period.bounds[name]]
            variables[name] = stage.state(name, *ends).outgoing if name in period.states else stage.control(name, *ends)
        variables |= {f"{name}.in": stage.incoming(name) for name in self.shuffled(period.incoming, node)}
        if copied := self._copied(period):
            slack = stage.control(SLACK)
            variables[copied] += slack
            stage.objective(self.penalty * self.cost_unit / self.unit(copied) * slack)

        def total(terms, unit, noise=stage.noise):
            return sum(
                coefficient
                * unit
                / self.unit(name)
                * (noise(random) / self.unit("noise") if random else 1)
                * variables[name]
                for coefficient, name, random in self.shuffled(terms, node)
            )

        for at, (terms, sense) in self.shuffled(enumerate(period.rows), node):
            side = total(terms, self.unit(f"row {at}"))
            stage.constraint(side == 0 if sense == "==" else side >= 0)
        stage.objective(total(period.cost, self.cost_unit))
        if period.limit:
            stage.limit_cvar(total(period.limit[0], self.unit("limit"), stage.next_noise), 0, period.limit[1])

    def _spec(self, spec):
        spec, unit = dict(spec), self.unit("noise")
        if spec["kind"] == "entropic":
            spec["aversion"] /= self.unit("cost")
        if spec["kind"] == "wasserstein":
            spec["radius"] *= unit
        if "extra_outcomes" in spec:
            spec["extra_outcomes"] = [self.observation(seen) for seen in spec["extra_outcomes"]]
        if "moments" in spec:
            spec["moments"] = {
                key: [end * unit ** len(key.split("*")) for end in ends] for key, ends in spec["moments"].items()
            }
        return spec

    def _promises(self, case):
        promises = {}
        if "slopes" in self.promises:
            promises["slopes"] = {
                name: tuple(sorted(slope * self.cost_unit / self.unit(name) for slope in pair))
                for name, pair in true_slopes(case).items()
            }
        if "bound" in self.promises and (bound := true_bound(case)) is not None:
            promises["bound"] = bound * self.cost_unit
        return promises


def draw_guise(rng, name, oracle):
    guise = Guise(promises=tuple(promise for promise in ("slopes", "bound") if rng.random() < 0.15))
    if name == "ceilings" and oracle.optimum == -math.inf:
        name = "units"  # any ceiling would bind
    if name in ("units", "mixed"):
        guise.units = _draw_units(rng, oracle.case)
    if name == "ceilings":
        guise.ceiling = _power(rng, rng.uniform(5, 13))
        guise.promises = tuple(set(guise.promises) - {"slopes"})  # they need not hold next to a ceiling
    if name == "penalty":
        guise.penalty = _power(rng, rng.uniform(4, 13))
    if name in ("reordered", "mixed"):
        guise.shuffle = rng.randrange(1000)
    if name == "maximised" or (name in ("mixed", "warm", "ceilings", "penalty") and rng.random() < 0.3):
        guise.sign = -1
    return guise


def _power(rng, exponent):
    return rng.choice([10.0 ** round(exponent), float(f"{10**exponent:.3g}")])


def _draw_units(rng, case):
    """Quantities in one unit, in units near one another, or in any. The cost has its own."""
    centre, spread = rng.uniform(-9, 13), rng.choice([0, 2, 2, 22])
    names = {name for period in case.periods.values() for name in period.bounds} | set(case.initial)
    names |= {f"row {at}" for period in case.periods.values() for at in range(len(period.rows))}
    common = _power(rng, centre)
    units = {
        name: _power(rng, rng.uniform(max(centre - spread, -9), min(centre + spread, 13))) if spread else common
        for name in [*sorted(names), "limit"]
    }
    return units | {"noise": rng.choice([1.0, common]), "cost": _power(rng, rng.uniform(-9, 13))}
