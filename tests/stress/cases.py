"""A problem as plain data. It always minimises, and its numbers are small."""

from dataclasses import dataclass, field
from typing import NamedTuple

ROOT = "root"


class Term(NamedTuple):
    """A coefficient, times a variable and a noise where they are given. `x.in` is the incoming value of state `x`."""

    coefficient: float
    variable: str | None = None
    noise: str | None = None

    def factor(self, observation):
        return self.coefficient * (observation[self.noise] if self.noise else 1)

    def at(self, values, observation):
        return self.factor(observation) * (values[self.variable] if self.variable else 1)


@dataclass
class Period:
    """One stage. A row compares its terms' sum with zero. `limit` is a loss in the next noise, and its tail."""

    bounds: dict = field(default_factory=dict)
    states: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    cost: list = field(default_factory=list)
    limit: tuple | None = None

    @property
    def incoming(self):
        terms = [*self.cost, *(term for row, _ in self.rows for term in row)]
        return sorted({term.variable[:-3] for term in terms if (term.variable or "").endswith(".in")})


@dataclass
class Case:
    """Periods, (probability, observation) outcomes, successors and measures by node. The last two also for ROOT.

    A node is named `stage/regime`. With `hidden`, the regimes of a stage cannot be told apart. `grid` says that there
    is one state, and that whole incoming values have whole optimal outgoing values.
    """

    periods: dict
    outcomes: dict
    successors: dict
    initial: dict
    measures: dict = field(default_factory=dict)
    by_regime: bool = False
    hidden: bool = False
    cyclic: bool = False
    grid: bool = False

    def group(self, node):
        """The nodes that look like this one."""
        return [other for other in self.periods if stage_of(other) == stage_of(node)] if self.hidden else [node]

    def __str__(self):
        lines = [f"initial state {self.initial}, hidden {self.hidden}, measures weigh regimes {self.by_regime}"]
        for node, successors in self.successors.items():
            lines += [f"{node} -> {successors}"]
            if node in self.measures:
                lines += [f"    measure {self.measures[node]}"]
            if period := self.periods.get(node):
                lines += [f"    outcomes {self.outcomes[node]}", f"    states {period.states}, bounds {period.bounds}"]
                lines += [f"    minimise {_written(period.cost)}"]
                lines += [f"    {_written(row)} {sense} 0" for row, sense in period.rows]
                if period.limit:
                    lines += [f"    CVaR({period.limit[1]}) over next noise of {_written(period.limit[0])} <= 0"]
        return "\n".join(lines)


def stage_of(node):
    return int(node.split("/")[0])


def _written(terms):
    return " ".join("*".join(filter(None, [f"{value:+g}", noise, variable])) for value, variable, noise in terms) or "0"
