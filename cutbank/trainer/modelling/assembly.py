"""A stage under assembly: variables with their roles, and rows of products, which become a StageLP."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.modelling.slips import PRODUCT
from cutbank.trainer.modelling.stage_lp import RiskLimit, StageLP

Role = Literal["constant", "column", "incoming", "noise", "next_noise"]

Term = tuple[int, int, float]
"""Two variables of a draft and the coefficient of their product."""

ONE = 0
"""The variable that is always 1, and so the partner in a linear or constant term."""

INFINITE = 1e20
"""Solvers write a missing bound as a number at least this large."""


@dataclass
class StageAssembly:
    """Variables and rows keep the order they were added in. Terms are merged and sorted, because they are hashed."""

    names: list[str] = field(default_factory=lambda: ["1"])
    roles: list[Role] = field(default_factory=lambda: ["constant"])
    bounds: dict[int, tuple[float, float]] = field(default_factory=dict)
    outgoing: dict[str, int] = field(default_factory=dict)
    rows: dict[str, tuple[list[Term], float, float]] = field(default_factory=dict)
    objective: list[Term] = field(default_factory=list)
    limits: list[tuple[str, float, list[Term], int]] = field(default_factory=list)
    integer: set[int] = field(default_factory=set)

    def variable(self, name: str, role: Role) -> int:
        self.names.append(name)
        self.roles.append(role)
        if role == "column":
            self.bounds[len(self.names) - 1] = (-math.inf, math.inf)
        return len(self.names) - 1

    def restrict(self, variable: int, lower: float, upper: float) -> None:
        """Tighten a column's bounds. On any other variable they become a row, which the data must satisfy."""
        lower, upper = _bounds(lower, upper, self._describe(variable))
        if variable in self.bounds:
            old_lower, old_upper = self.bounds[variable]
            self.bounds[variable] = (max(lower, old_lower), min(upper, old_upper))
        elif lower > -math.inf or upper < math.inf:
            self.row(None, [(variable, ONE, 1.0)], lower, upper)

    def make_integer(self, variable: int) -> None:
        if variable not in self.bounds:
            raise ModelError(f"{self._describe(variable)} is given to the stage, so it cannot be made an integer there")
        self.integer.add(variable)

    def row(self, name: str | None, terms: Iterable[Term], lower: float, upper: float) -> None:
        """Add `lower <= sum of terms <= upper`. A row without a name is not reported."""
        place = f"constraint {name!r}" if name else f"constraint number {len(self.rows) + 1}"
        name = name or f"_row{len(self.rows) + 1}"
        if name in self.rows:
            raise ModelError(f"two constraints are named {name!r}")
        merged = self._merge(terms, place)
        constant = merged.pop((ONE, ONE), 0.0)
        lower, upper = _bounds(lower, upper, place)
        self.rows[name] = (self._known_today(merged, place), lower - constant, upper - constant)

    def add_to_objective(self, terms: Iterable[Term]) -> None:
        self.objective = self._known_today(self._merge([*self.objective, *terms], "the objective"), "the objective")

    def limit_cvar(self, name: str, excess: Iterable[Term], tail: float) -> None:
        """Hold the worst-case CVaR of `excess`, a loss less its limit, at or below zero."""
        place = f"risk limit {name!r}"
        if not (isinstance(tail, int | float) and 0 < tail <= 1):
            raise ModelError(f"{place}: tail is a probability above 0 and at most 1, not {tail}")
        known, exposed = [], []
        copies: dict[int, int] = {}
        for (noise, factor), value in self._merge(excess, place).items():
            if self.roles[noise] != "next_noise":
                known.append((noise, factor, value))
                continue
            if self.roles[factor] in ("incoming", "noise") and factor not in copies:
                # An exposure is a function of columns alone, so data enter it through a column fixed to them.
                label = f"_{self.roles[factor]}[{name},{self.names[factor]}]"
                copies[factor] = self.variable(label, "column")
                self.row(label, [(copies[factor], ONE, 1.0), (factor, ONE, -1.0)], 0.0, 0.0)
            exposed.append((noise, copies.get(factor, factor), value))
        if not exposed:
            raise ModelError(f"{place}: the loss holds no next_noise, so it is known today. Write it as a constraint")
        margin = self.variable(f"_margin[{name}]", "column")
        self.row(name, [*known, (margin, ONE, 1.0)], 0.0, 0.0)
        self.limits.append((name, float(tail), exposed, margin))

    def compile(self) -> StageLP:
        """Incoming states and noises that no term reads are left out."""
        rows = [*(terms for terms, _, _ in self.rows.values()), self.objective]
        terms = [term for row in rows for term in row]
        read = sorted({variable for term in terms for variable in term[:2]})
        columns, bounds = list(self.bounds), np.array(list(self.bounds.values()), float).reshape(-1, 2)
        for at, variable in enumerate(columns):
            if variable in self.integer:  # as 0.3 / 0.1 is meant for 3
                whole = np.round(bounds[at])
                bounds[at] = np.where(np.isclose(bounds[at], whole, 1e-12, 0), whole, bounds[at])
        incoming = [variable for variable in read if self.roles[variable] == "incoming"]
        noise = [variable for variable in read if self.roles[variable] == "noise"]
        factor_at = {variable: at for at, variable in enumerate([*columns, *incoming, ONE])}
        noise_at = {variable: at for at, variable in enumerate([ONE, *noise])}
        term_row = np.repeat(np.arange(len(rows), dtype=np.int64), [len(row) for row in rows])
        term_noise = np.array([noise_at[term[0]] for term in terms], dtype=np.int64)
        term_factor = np.array([factor_at[term[1]] for term in terms], dtype=np.int64)
        order = np.lexsort((term_noise, term_factor, term_row))
        return StageLP(
            columns=tuple(self.names[variable] for variable in columns),
            column_lower=bounds[:, 0].copy(),
            column_upper=bounds[:, 1].copy(),
            rows=tuple(self.rows),
            row_lower=np.array([lower for _, lower, _ in self.rows.values()], dtype=float),
            row_upper=np.array([upper for _, _, upper in self.rows.values()], dtype=float),
            incoming=tuple(self.names[variable] for variable in incoming),
            outgoing={state: factor_at[variable] for state, variable in self.outgoing.items()},
            noise=tuple(self.names[variable] for variable in noise),
            term_row=term_row[order],
            term_factor=term_factor[order],
            term_noise=term_noise[order],
            term_value=np.array([term[2] for term in terms], dtype=float)[order],
            risk_limits=tuple(self._compile_limit(*limit) for limit in self.limits),
            integer=tuple(sorted(factor_at[variable] for variable in self.integer)),
        )

    def _compile_limit(self, name: str, tail: float, exposed: list[Term], margin: int) -> RiskLimit:
        column_at = {variable: at for at, variable in enumerate([*self.bounds, ONE])}
        noise_at = {variable: at for at, variable in enumerate(sorted({term[0] for term in exposed}))}
        exposure = np.zeros((len(noise_at), len(column_at)))
        for noise, factor, value in exposed:
            exposure[noise_at[noise], column_at[factor]] = value
        return RiskLimit(name, tail, tuple(self.names[noise] for noise in noise_at), exposure, column_at[margin])

    def _merge(self, terms: Iterable[Term], place: str) -> dict[tuple[int, int], float]:
        """The nonzero coefficients by (noise or ONE, factor)."""
        merged: dict[tuple[int, int], float] = {}
        for first, second, value in terms:
            swap = (_RANK[self.roles[first]], first) < (_RANK[self.roles[second]], second)
            pair = (second, first) if swap else (first, second)
            merged[pair] = merged.get(pair, 0.0) + value
        for (noise, factor), value in merged.items():
            if not math.isfinite(value):
                product = " * ".join(self._describe(part) for part in (noise, factor) if part != ONE)
                raise ModelError(f"{place}: the {f'coefficient of {product}' if product else 'constant'} is {value}")
            roles = self.roles[noise], self.roles[factor]
            if value and (roles[0] in ("column", "incoming") or roles in (("noise",) * 2, ("next_noise",) * 2)):
                advice = "Give the product of two noises as a noise of its own"
                if roles[0] in ("column", "incoming"):
                    advice = PRODUCT
                product = f"{self._describe(factor)} and {self._describe(noise)}"
                raise ModelError(f"{place}: the product of {product} is nonlinear. {advice}")
        return {pair: value for pair, value in merged.items() if value}

    def _known_today(self, merged: dict[tuple[int, int], float], place: str) -> list[Term]:
        for noise, _ in merged:
            if self.roles[noise] == "next_noise":
                raise ModelError(f"{place}: {self._describe(noise)} is not known yet. Only limit_cvar may read it")
        return [(noise, factor, value) for (noise, factor), value in merged.items()]

    def _describe(self, variable: int) -> str:
        return describe(self.names[variable], self.roles[variable])


def describe(name: str, role: Role) -> str:
    """A variable in a message."""
    return {"column": "", "incoming": "incoming ", "next_noise": "next noise "}.get(role, "noise ") + repr(name)


# In a product, the variable of higher rank is the coefficient and the other is the factor.
_RANK = {"column": 0, "incoming": 0, "constant": 1, "noise": 2, "next_noise": 3}


def _bounds(lower: float, upper: float, place: str) -> tuple[float, float]:
    if not (lower < INFINITE and upper > -INFINITE):
        raise ModelError(f"{place}: no number lies between the bounds {lower} and {upper}")
    return (-math.inf if lower <= -INFINITE else float(lower)), (math.inf if upper >= INFINITE else float(upper))
