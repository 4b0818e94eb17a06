"""A model's compiled stage, rewritten so that an autoregression's lags are states. The model knows nothing of them.

Wherever the stage reads a series, it now reads an outcome moved by the incoming lags. That is affine in them, and only
ever on a right-hand side, so the stage stays convex and both bounds hold as they stand.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.processes.recursion import Lags, Recursion

SLACK_MARKUP = 100.0
_PREFIX = "_lag"

_Factor = tuple[str, str]
_CONSTANT = ("constant", "")
_Term = tuple[int, _Factor, str | None, float]
"""A row (-1 is the objective), a factor by role and name, a noise or None, and the coefficient."""


def own_states(state: Mapping[str, float], model_states: Collection[str]) -> tuple[dict[str, float], dict[str, float]]:
    """Outgoing states as two parts: the model's own, and the lags."""
    lags = {name: value for name, value in state.items() if name.startswith(_PREFIX) and name not in model_states}
    return {name: value for name, value in state.items() if name not in lags}, lags


def multipliers(stage: StageLP) -> set[str]:
    """The noises that multiply a variable. No lag may move one, since a product of two variables is not convex."""
    products = (stage.term_noise > 0) & (stage.term_factor < len(stage.columns) + len(stage.incoming))
    found = {stage.noise[at - 1] for at in np.unique(stage.term_noise[products])}
    return found.union(*(limit.noise for limit in stage.risk_limits))


def handing_on(
    stage: StageLP, noise: Noise, lags: Lags, values: Floats, kept: Collection[str]
) -> tuple[StageLP, Noise]:
    """Today's stage and noise, with the lags of the series in `kept` leaving at their observed `values`."""
    rewriting, chosen = _Rewriting(stage), _states_of(lags, kept)
    for at in chosen:
        rewriting.terms.append((rewriting.state(lags, at, 0.0), _CONSTANT, lags.states[at], -1.0))
    names = noise.names + tuple(lags.states[at] for at in chosen)
    return rewriting.compile(), Noise(names, np.hstack([noise.values, values[None, chosen]]))


def with_lags(stage: StageLP, recursion: Recursion, kept: Collection[str], slack: Mapping[str, float]) -> StageLP:
    """A coming stage, which hands on the lags of the series in `kept`.

    The constraints may take more or less of a series in `slack` than it brought, at that price in the objective.
    """
    rewriting, lags = _Rewriting(stage), recursion.lags
    moves = _moves(recursion)
    for row, _, name, value in [term for term in rewriting.terms if term[2] is not None]:
        rewriting.terms += [(row, factor, noise, value * part) for factor, noise, part in moves.get(name or "", ())]
        for word, sign in (("more", 1.0), ("less", -1.0)) if name in slack and row >= 0 else ():
            if (column := f"_{word}[{name}]") not in rewriting.columns:
                rewriting.columns[column] = 0.0
                rewriting.terms.append((-1, ("column", column), None, slack[str(name)]))
            rewriting.terms.append((row, ("column", column), None, sign * value))
    for at in _states_of(lags, kept):
        name, carry = lags.names[lags.series[at]], float(recursion.carry[at])
        if lags.ages[at] > 1:
            rewriting.terms.append((rewriting.state(lags, at, 0.0), ("incoming", lags.states[at - 1]), None, -carry))
            continue
        row = rewriting.state(lags, at, -carry * float(lags.origin[lags.series[at]]))
        parts = [(_CONSTANT, name, 1.0), *moves[name]]
        rewriting.terms += [(row, factor, noise, -carry * part) for factor, noise, part in parts]
    return rewriting.compile()


def slack_costs(stages: Iterable[StageLP], noise: Noise, names: Collection[str]) -> dict[str, float]:
    """For a unit of each series, far more than the dearest thing that it could stand in for, whatever the units.

    A matrix balanced in logarithms says how much of each variable is worth about one unit of a series.
    """
    from scipy.sparse.linalg import lsqr

    costs = dict.fromkeys(names, 0.0)
    typical = dict(zip(noise.names, np.abs(noise.values).mean(axis=0).tolist(), strict=True))
    for stage in stages if names else ():
        rows, variables = len(stage.rows), len(stage.columns) + len(stage.incoming)
        constant = stage.term_factor == variables
        column = stage.term_factor + constant * stage.term_noise
        factors = np.array([1.0, *(typical.get(name, 1.0) for name in stage.noise)])
        size = np.abs(stage.term_value) * np.where(constant, 1.0, factors[stage.term_noise])
        entry, cost = (
            each & (size > 0) & (column != variables) for each in (stage.term_row < rows, stage.term_row == rows)
        )
        count, width = int(entry.sum()), variables + 1 + len(stage.noise)
        places = np.tile(np.arange(count), 2), np.concatenate([column[entry], width + stage.term_row[entry]])
        system = sparse.csr_array((np.repeat([-1.0, 1.0], count), places), shape=(count, width + rows))
        units = np.exp2(lsqr(system, np.log2(size[entry]))[0]) if count else np.ones(width)
        dearest = (size[cost] * units[column[cost]]).max(initial=0.0)
        for at, name in enumerate(stage.noise):
            if name in costs:
                costs[name] = max(costs[name], SLACK_MARKUP * dearest / units[variables + 1 + at])
    # A power of two, so that rounding does not reach the stage's address.
    return {name: float(2.0 ** np.ceil(np.log2(cost or SLACK_MARKUP))) for name, cost in costs.items()}


def _states_of(lags: Lags, kept: Collection[str]) -> list[int]:
    return [at for at, series in enumerate(lags.series.tolist()) if lags.names[series] in kept]


def _moves(recursion: Recursion) -> dict[str, list[tuple[_Factor, str | None, float]]]:
    """For each series with lags, the terms that they add to its outcome."""
    lags, moves = recursion.lags, dict[str, list[tuple[_Factor, str | None, float]]]()
    for at, series in enumerate(lags.series.tolist()):
        name, flat, growth = lags.names[series], float(recursion.flat[series]), float(recursion.growth[series])
        shifts = [(("incoming", lags.states[at]), float(recursion.gain[at]))]
        shifts += [(_CONSTANT, float(recursion.offset[series]))] if lags.ages[at] == 1 else []
        for factor, shift in shifts:
            moves.setdefault(name, []).extend([(factor, None, shift * flat), (factor, name, shift * growth)])
    return moves


class _Rewriting:
    """A stage that gains terms, and columns and equations after its own. `columns` gives the new ones' lower bounds."""

    def __init__(self, stage: StageLP) -> None:
        self._stage, self._equations = stage, dict[str, float]()
        self.columns: dict[str, float] = {}
        factors, noises = self._factors(stage.columns, stage.incoming), (None, *stage.noise)
        arrays = (stage.term_row, stage.term_factor, stage.term_noise, stage.term_value)
        self.terms: list[_Term] = [
            (row if row < len(stage.rows) else -1, factors[factor], noises[noise], value)
            for row, factor, noise, value in zip(*(array.tolist() for array in arrays), strict=True)
        ]

    def state(self, lags: Lags, at: int, constant: float) -> int:
        """Add an outgoing lag, and return the row in which it and the terms still to come sum to `constant`."""
        name, row = lags.states[at], len(self._stage.rows) + len(self._equations)
        self.columns[name], self._equations[name] = 0.0 if lags.floored[lags.series[at]] else -np.inf, constant
        self.terms.append((row, ("column", name), None, 1.0))
        return row

    def compile(self) -> StageLP:
        stage, terms = self._stage, [term for term in self.terms if term[3]]
        columns, rows = stage.columns + tuple(self.columns), stage.rows + tuple(self._equations)
        incoming = tuple(
            dict.fromkeys([*stage.incoming, *(name for _, (role, name), _, _ in terms if role == "incoming")])
        )
        noise = tuple(dict.fromkeys([*stage.noise, *(term[2] for term in terms if term[2] is not None)]))
        factor_at = {factor: at for at, factor in enumerate(self._factors(columns, incoming))}
        noise_at = {name: at for at, name in enumerate((None, *noise))}
        merged: dict[tuple[int, int, int], float] = {}
        for row, factor, name, value in terms:
            key = (row if row >= 0 else len(rows), factor_at[factor], noise_at[name])
            merged[key] = merged.get(key, 0.0) + value
        keys, constants = sorted(merged), list(self._equations.values())
        places = np.array(keys, dtype=np.int64).reshape(-1, 3).T.copy()
        padding = [len(stage.columns)] * len(self.columns)
        return replace(
            stage,
            columns=columns,
            column_lower=np.append(stage.column_lower, list(self.columns.values())),
            column_upper=np.append(stage.column_upper, [np.inf] * len(self.columns)),
            rows=rows,
            row_lower=np.append(stage.row_lower, constants),
            row_upper=np.append(stage.row_upper, constants),
            incoming=incoming,
            outgoing={**stage.outgoing, **{name: factor_at["column", name] for name in self._equations}},
            noise=noise,
            term_row=places[0],
            term_factor=places[1],
            term_noise=places[2],
            term_value=np.array([merged[key] for key in keys], dtype=np.float64),
            risk_limits=tuple(
                replace(limit, exposure=np.insert(limit.exposure, padding, 0.0, axis=1)) for limit in stage.risk_limits
            ),
        )

    @staticmethod
    def _factors(columns: Sequence[str], incoming: Sequence[str]) -> list[_Factor]:
        return [*(("column", name) for name in columns), *(("incoming", name) for name in incoming), _CONSTANT]
