"""Why a stage has no solution, in the user's own names."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cutbank.errors import InfeasibleError, UnboundedError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.stage_lp import StageLP

_MOST_SHOWN = 20
_MOST_TRACED = 8
_MOST_SOLVES = 2000


@dataclass(frozen=True, eq=False)
class _Conditions:
    """`lower <= matrix @ columns <= upper`: the stage's constraints, then its risk limits, then its bounds."""

    names: list[str]
    labels: list[str]
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats


class Shortfall(NamedTuple):
    """A stage that must keep `cut @ (1, *states)` at or below zero, and the `nearest` that it can come."""

    place: tuple[str, StageLP, int | None, Floats, Floats]
    states: tuple[str, ...]
    cut: Floats
    nearest: Floats

    def __str__(self) -> str:
        used, where = np.flatnonzero(self.cut[1:]), _node(self.place[0], self.place[2])
        if not len(used):
            return f"no state that it could leave would do, at {where}"
        own = np.array([at for at in used if not self.states[at].startswith("_")], int)
        used = own if len(own) else used  # no decision moves a lag, so it goes in as the number that it is
        constant = self.cut[0] + np.delete(self.cut[1:] * self.nearest, used).sum()
        names, scale = [self.states[at] for at in used], self.cut[1 + used[0]]
        need = _sum(list(zip(names, self.cut[1 + used] / scale, strict=True)))
        need += f" {'<=' if scale > 0 else '>='} {-constant / scale + 0.0:.10g}"
        return f"{need} is needed, but the nearest is {_assignments(names, self.nearest[used])}, at {where}"


def infeasible(
    node: str,
    stage: StageLP,
    outcome: int | None,
    noise: Floats,
    state: Floats,
    risk_rows: Sequence[tuple[str, Floats]] = (),
    before: Sequence[Shortfall] = (),
    units: Floats | None = None,
) -> InfeasibleError:
    """The error for a stage with no feasible decision. It lists an irreducible conflict, and names a file with the LP.

    `noise` and `state` are in the stage's own order. Each risk row means `coefficients @ (columns, 1) <= 0`.
    `before` are the stages that led here, the latest first. `units` are sizes of the columns, for a second solver.
    """
    conditions = _conditions(stage, noise, state, risk_rows)
    lines = [f"there is no feasible decision at {_place(node, stage, outcome, noise, state)}."]
    if conflict := _conflict(_scaled(conditions, np.ones(len(stage.columns)) if units is None else units)):
        lines.append("These cannot all hold:" if len(conflict) > 1 else "This cannot hold:")
        lines += [
            f"  {conditions.labels[row]}: {_inequality(conditions, row, stage)}" for row in conflict[:_MOST_SHOWN]
        ]
        if len(conflict) > _MOST_SHOWN:
            lines.append(f"  and {len(conflict) - _MOST_SHOWN} more")
    else:
        lines.append("A second solver finds no conflict, so the cause is numerical: choose units nearer 1.")
    if before:
        lines.append("No earlier decision avoids it. Going back, stage by stage:")
        shown = [f"  {each}" for each in before]
        if len(shown) > _MOST_TRACED:
            shown[_MOST_TRACED - 2 : -2] = [f"  and so on for {len(shown) - _MOST_TRACED} more stages"]
        lines += shown
    lines.append("Relax one of these, or add a slack with a penalty, such as a shortfall or a spill.")
    try:
        with tempfile.NamedTemporaryFile("w", prefix="cutbank-infeasible-", suffix=".lp", delete=False) as file:
            file.write(_lp_text(conditions, stage))
        lines.append(f"The LP is in {file.name}")
    except OSError as error:
        lines.append(f"The LP could not be written to the temporary folder: {error.strerror}")
    return InfeasibleError("\n".join(lines))


def unbounded(
    node: str, stage: StageLP, outcome: int | None, noise: Floats, state: Floats, variable: str
) -> UnboundedError:
    """The error for a stage whose objective improves without limit as `variable` moves."""
    place = _place(node, stage, outcome, noise, state)
    return UnboundedError(
        f"the objective improves without limit as {variable!r} moves, at {place}.\n"
        f"Likely causes: {variable!r} lacks a bound, a constraint is missing, or a cost has the wrong sign."
    )


def _node(node: str, outcome: int | None) -> str:
    return f"node {node!r}" + ("" if outcome is None else f", outcome {outcome}")


def _place(node: str, stage: StageLP, outcome: int | None, noise: Floats, state: Floats) -> str:
    text = _node(node, outcome)
    if stage.noise:
        text += f" ({_assignments(stage.noise, noise)})"
    return text + (f", with incoming state {_assignments(stage.incoming, state)}" if stage.incoming else "")


def _assignments(names: Sequence[str], values: Floats) -> str:
    pairs = [f"{name} = {value + 0.0:.10g}" for name, value in zip(names, values, strict=True)]
    return ", ".join(pairs[:_MOST_SHOWN]) + (", ..." if len(pairs) > _MOST_SHOWN else "")


def _conditions(stage: StageLP, noise: Floats, state: Floats, risk_rows: Sequence[tuple[str, Floats]]) -> _Conditions:
    count = len(stage.columns)
    terms = stage.coefficients(np.asarray(noise, dtype=float))[:-1]
    known = terms[:, count:] @ np.append(state, 1.0)
    risk = np.array([row for _, row in risk_rows], dtype=float).reshape(len(risk_rows), count + 1)
    limits = {limit.name for limit in stage.risk_limits}
    labels = [f"risk limit {name!r}" if name in limits else _row_label(name) for name in stage.rows]
    labels += [f"risk limit {name!r}" for name, _ in risk_rows]
    labels += [f"{side} bound" for side in ("lower", "upper") for _ in stage.columns]
    identity, free = sparse.eye_array(count, format="csr"), np.full(count, np.inf)
    return _Conditions(
        [*stage.rows, *(name for name, _ in risk_rows)],
        labels,
        sparse.csr_array(sparse.vstack([terms[:, :count], sparse.csr_array(risk[:, :-1]), identity, identity])),
        np.concatenate((stage.row_lower - known, np.full(len(risk), -np.inf), stage.column_lower, -free)),
        np.concatenate((stage.row_upper - known, -risk[:, -1], free, stage.column_upper)),
    )


def _scaled(conditions: _Conditions, units: Floats) -> _Conditions:
    """With the columns in these units, and each row's largest entry one; or its largest bound, if it has no entry."""
    matrix = sparse.csr_array(conditions.matrix.multiply(units[None, : conditions.matrix.shape[1]]))
    bounds = np.abs([conditions.lower, conditions.upper])
    size = abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[1] else np.zeros(matrix.shape[0])
    size = np.where(size > 0, size, np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0))
    size = np.where(size > 0, size, 1.0)
    matrix = sparse.csr_array(matrix.multiply(1 / size[:, None]))
    return replace(conditions, matrix=matrix, lower=conditions.lower / size, upper=conditions.upper / size)


def _row_label(name: str) -> str:
    unnamed = re.fullmatch(r"_row(\d+)", name)
    return f"constraint number {unnamed[1]}" if unnamed else f"constraint {name!r}"


def _conflict(conditions: _Conditions) -> list[int]:
    """A deletion filter that drops conditions in ever smaller blocks, so a small conflict takes few solves."""
    kept = np.flatnonzero(np.isfinite(conditions.lower) | np.isfinite(conditions.upper)).tolist()
    if not _contradict(conditions, kept):
        return []
    size, solves = len(kept), 0
    while size > 1:
        size, start = (size + 1) // 2, 0
        while start < len(kept) and solves < _MOST_SOLVES:
            rest = kept[:start] + kept[start + size :]
            solves += 1
            if _contradict(conditions, rest):
                kept = rest
            else:
                start += size
    return list(kept)


def _contradict(conditions: _Conditions, rows: list[int]) -> bool:
    from scipy.optimize import linprog  # slow to import, and needed only after a failure

    lower, upper = conditions.lower[rows], conditions.upper[rows]
    if not rows or not conditions.matrix.shape[1]:
        return bool(((lower > 1e-9) | (upper < -1e-9)).any())
    matrix, below, above = conditions.matrix[rows], np.isfinite(lower), np.isfinite(upper)
    sides: Any = sparse.vstack([matrix[above], -matrix[below]])  # SciPy's stubs know only dense matrices here
    answer = linprog(
        np.zeros(matrix.shape[1]),
        A_ub=sides,
        b_ub=np.concatenate((upper[above], -lower[below])),
        bounds=(None, None),
        options={"primal_feasibility_tolerance": 1e-9},
    )
    return bool(answer.status == 2)


def _terms(conditions: _Conditions, row: int) -> list[tuple[int, float]]:
    span = slice(*conditions.matrix.indptr[row : row + 2])
    entries = zip(conditions.matrix.indices[span].tolist(), conditions.matrix.data[span].tolist(), strict=True)
    return [(column, value) for column, value in entries if value]


def _sum(terms: list[tuple[str, float]]) -> str:
    texts = [f"{'-' if value < 0 else '+'} " + f"{abs(value):.6g} {name}".removeprefix("1 ") for name, value in terms]
    return " ".join(texts[:8]).removeprefix("+ ") + (" + ..." if len(texts) > 8 else "") or "0"


def _inequality(conditions: _Conditions, row: int, stage: StageLP) -> str:
    text = _sum([(stage.columns[column], value) for column, value in _terms(conditions, row)])
    lower, upper = conditions.lower[row] + 0.0, conditions.upper[row] + 0.0
    if lower == upper:
        return f"{text} = {upper:.10g}"
    if np.isinf(upper):
        return f"{text} >= {lower:.10g}"
    return f"{text} <= {upper:.10g}" if np.isinf(lower) else f"{lower:.10g} <= {text} <= {upper:.10g}"


def _lp_text(conditions: _Conditions, stage: StageLP) -> str:
    """CPLEX LP format. It allows few characters in names, so each gets a number that keeps it distinct."""
    columns = [f"x{at}_{_plain(name)}" for at, name in enumerate(stage.columns)] or ["x0"]
    lines = ["\\ State and noise are substituted. The objective has no bearing on feasibility.", "Minimize"]
    lines += [f" objective: 0 {columns[0]}", "Subject To"]
    for row, name in enumerate(conditions.names):
        terms = "\n   ".join(f"{value:+.17g} {columns[at]}" for at, value in _terms(conditions, row))
        lower, upper = conditions.lower[row], conditions.upper[row]
        for side, sign, bound in [("e", "=", lower)] if lower == upper else [("g", ">=", lower), ("l", "<=", upper)]:
            if np.isfinite(bound):
                lines.append(f" r{row}{side}_{_plain(name)}: {terms or f'0 {columns[0]}'} {sign} {bound:.17g}")
    lines.append("Bounds")
    for name, lower, upper in zip(columns, stage.column_lower, stage.column_upper, strict=False):
        lines.append(f" {lower:+.17g} <= {name} <= {upper:+.17g}")
    return "\n".join([*lines, "End", ""])


def _plain(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII)[:200]
