"""The batch re-solver: all of a node's outcomes in one call, each starting from the last basis, each answer checked."""

from typing import NamedTuple

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.basis import (
    active_bound,
    clear,
    compute_activities,
    compute_duals,
    compute_reduced_costs,
    rebuild_inverse,
    restore_rows,
    size,
    start_cold,
)
from cutbank.trainer.lp.compiled import (
    DUAL_ROUNDING,
    DUALS_CHECKED,
    FIXED,
    NONE,
    OBJECTIVE,
    POOLED,
    PRIMAL_ROUNDING,
    RANK,
    SOLVES,
    UPDATES,
    Axis,
    Basis,
    compiled,
)
from cutbank.trainer.lp.pivots import attraction, choose_entering, choose_leaving, dual_pivot, primal_pivot, shift_costs
from cutbank.trainer.lp.pricing import (
    admit_attractive_points,
    admit_blocking_cuts,
    admit_pushing_points,
    admit_violated_cuts,
)
from cutbank.trainer.lp.program import (
    FAILED,
    INFEASIBLE,
    MOST_ROUNDING,
    OPTIMAL,
    ROUNDING,
    TOLERANCE,
    UNBOUNDED,
    Answers,
)
from cutbank.trainer.lp.references import IntegerMatrix, Matrix, reader

REPAIRS = 4


class Changes(NamedTuple):
    """What a state and an outcome change. Each table has a row for each term: where it goes, then its parameter."""

    row_bounds: Matrix  # (2, rows) before any shift
    shift_at: IntegerMatrix  # row, state, parameter
    shift: Floats
    cost_at: IntegerMatrix  # column, parameter; holds every term of a column that has a random one
    cost: Floats
    entry_at: IntegerMatrix  # place by rows, place by columns, parameter; likewise
    entry: Floats


as_axis, as_basis, as_changes = reader(Axis), reader(Basis), reader(Changes)


@compiled
def load_bounds(rows: Axis, changes: Changes, state: Floats, outcome: Floats) -> float:
    """Move the state and the noise to the rows' bounds. Returns their part of the objective."""
    fixed, shifted = rows.counts[FIXED], rows.rate
    clear(shifted, fixed + 1)
    for term in range(len(changes.shift)):
        row, factor, parameter = changes.shift_at[term, 0], changes.shift_at[term, 1], changes.shift_at[term, 2]
        shifted[row] += changes.shift[term] * outcome[parameter] * (state[factor] if factor < len(state) else 1.0)
    for row in range(fixed):
        rows.lower[row] = changes.row_bounds[0, row] - shifted[row]
        rows.upper[row] = changes.row_bounds[1, row] - shifted[row]
    return float(shifted[fixed])


@compiled
def load_coefficients(rows: Axis, columns: Axis, basis: Basis, changes: Changes, outcome: Floats) -> None:
    for term in range(len(changes.cost)):
        basis.cost[changes.cost_at[term, 0]] = 0.0
    for term in range(len(changes.cost)):
        basis.cost[changes.cost_at[term, 0]] += changes.cost[term] * outcome[changes.cost_at[term, 1]]
    for term in range(len(changes.entry)):
        rows.entry[changes.entry_at[term, 0]] = 0.0
    for term in range(len(changes.entry)):
        at = changes.entry_at[term, 0]
        rows.entry[at] += changes.entry[term] * outcome[changes.entry_at[term, 2]]
        columns.entry[changes.entry_at[term, 1]] = rows.entry[at]


@compiled
def refresh(rows: Axis, columns: Axis, basis: Basis) -> None:
    """Derive the inverse, the values and the duals anew from the choice of basis."""
    if not rebuild_inverse(rows, columns, basis):
        start_cold(rows, columns, basis)
    for _ in range(2):  # the second round corrects the rounding of the first
        compute_activities(rows, columns)
        restore_rows(rows, columns, basis)
    compute_duals(rows, columns, basis)
    basis.counts[DUALS_CHECKED] = 0


@compiled
def measure_rounding(rows: Axis, columns: Axis, basis: Basis) -> None:
    primal = dual = 0.0
    for at in range(basis.counts[RANK]):
        value, reduced = abs(columns.value[columns.members[at]]), abs(rows.reduced[rows.members[at]])
        primal = value if value > primal else primal
        dual = reduced if reduced > dual else dual
    basis.figures[PRIMAL_ROUNDING], basis.figures[DUAL_ROUNDING] = (
        min(ROUNDING * primal, MOST_ROUNDING),
        min(ROUNDING * dual, MOST_ROUNDING),
    )


@compiled
def bounds_missed(axis: Axis, allowance: float) -> int:
    missed = 0
    for line in range(size(axis)):
        value = axis.value[line]
        room = TOLERANCE * (1.0 + abs(value)) + allowance
        missed += not ((value >= axis.lower[line] - room) & (value <= axis.upper[line] + room))
    return missed


@compiled
def primal_check(rows: Axis, columns: Axis, basis: Basis) -> bool:
    """From the columns' values alone: every bound holds, and every row with a dual sits on its bound. NaN fails."""
    compute_activities(rows, columns)
    missed = bounds_missed(rows, basis.figures[PRIMAL_ROUNDING]) + bounds_missed(
        columns, basis.figures[PRIMAL_ROUNDING]
    )
    for q in range(basis.counts[RANK]):
        row = rows.members[q]
        bound = active_bound(rows, row)
        missed += not abs(rows.value[row] - bound) <= TOLERANCE * (1.0 + abs(bound)) + basis.figures[PRIMAL_ROUNDING]
    return missed == 0


@compiled
def dual_check(rows: Axis, columns: Axis, basis: Basis) -> bool:
    """From the duals alone: no variable is attractive, and the basic columns' reduced costs vanish. NaN fails."""
    compute_reduced_costs(rows, columns, basis)
    missed, room = 0, TOLERANCE + basis.figures[DUAL_ROUNDING]
    for column in range(size(columns)):
        missed += not attraction(columns.side[column], columns.reduced[column]) <= room
    for at in range(basis.counts[RANK]):
        row = rows.members[at]
        missed += not attraction(rows.side[row], rows.reduced[row]) <= room
        missed += not abs(columns.reduced[columns.members[at]]) <= room
    return missed == 0


@compiled
def gap_check(rows: Axis, columns: Axis, basis: Basis) -> bool:
    """The primal and the dual objective agree. The dual one, which no basic value enters, is kept as the answer's."""
    primal = dual = magnitude = 0.0
    for column in range(columns.counts[FIXED]):
        primal += basis.cost[column] * columns.value[column]
        term = columns.reduced[column] * columns.value[column] if columns.position[column] < 0 else 0.0
        dual += term
        magnitude += abs(term)
    for q in range(basis.counts[RANK]):
        term = rows.reduced[rows.members[q]] * active_bound(rows, rows.members[q])
        dual += term
        magnitude += abs(term)
    basis.figures[OBJECTIVE] = dual
    return bool(abs(primal - dual) <= TOLERANCE * (1.0 + magnitude))


@compiled
def optimise(rows: Axis, columns: Axis, basis: Basis, dual_feasible: bool) -> int:
    """Dual pivots until feasible, primal pivots until optimal, the pool's check, then the answer's."""
    patience = 100 + 10 * len(basis.inverse)
    shifted, repairs = False, 0
    for step in range(1, 10 * patience):
        if basis.counts[UPDATES] > 100 + 4 * basis.counts[RANK]:
            refresh(rows, columns, basis)
            shifted = dual_feasible = False
        measure_rounding(rows, columns, basis)
        leaving = choose_leaving(rows, columns, basis)
        if leaving != NONE:
            stalled = step % patience == 0
            if stalled or not dual_feasible:
                shift_costs(rows, columns, basis, 1e-7 * step / patience if stalled else 0.0)
                shifted = dual_feasible = True
                continue
            stuck = dual_pivot(rows, columns, basis, leaving)
            if stuck != 0.0:
                if not admit_pushing_points(rows, columns, basis, leaving, stuck):
                    if basis.counts[UPDATES] == 0:
                        return INFEASIBLE
                    refresh(rows, columns, basis)  # a tiny pivot may have made the infeasibility up
                dual_feasible = False
            continue
        if shifted:
            compute_duals(rows, columns, basis)
            shifted = dual_feasible = False
        entering = NONE if dual_feasible else choose_entering(rows, columns, basis, step // patience % 2 == 1)
        if entering != NONE:
            free = primal_pivot(rows, columns, basis, entering)
            if free != 0.0 and not admit_blocking_cuts(rows, columns, basis, entering, free):
                return UNBOUNDED
            continue
        dual_feasible = True
        if rows.counts[POOLED] > 0 and admit_violated_cuts(rows, columns, basis):
            continue
        same_duals = basis.counts[DUALS_CHECKED] == 1
        if not same_duals and columns.counts[POOLED] > 0 and admit_attractive_points(rows, columns, basis):
            dual_feasible = False
            continue
        feasible = primal_check(rows, columns, basis) and (same_duals or dual_check(rows, columns, basis))
        if feasible and gap_check(rows, columns, basis):
            basis.counts[DUALS_CHECKED] = 1
            return OPTIMAL
        repairs += 1
        if repairs > REPAIRS:
            break
        refresh(rows, columns, basis)
        dual_feasible = False
    return FAILED


@compiled
def note_usage(axis: Axis, basis: Basis, weights: Floats) -> None:
    """Credit the pooled lines in the basis with their duals (cuts) or their values (points)."""
    for at in range(basis.counts[RANK]):
        slot = axis.members[at] - axis.counts[FIXED]
        if slot >= 0:
            axis.stamp[slot] = basis.counts[SOLVES]
            axis.usage[axis.origin[slot]] += abs(weights[axis.members[at]])


@compiled
def record(
    rows: Axis,
    columns: Axis,
    basis: Basis,
    changes: Changes,
    outcome: Floats,
    report: Integers,
    answers: Answers,
    at: int,
) -> None:
    fixed, gradient = rows.counts[FIXED], answers.gradient[at]
    answers.objective[at] += basis.figures[OBJECTIVE]
    clear(gradient, len(gradient))
    for term in range(len(changes.shift)):
        row, factor, parameter = changes.shift_at[term, 0], changes.shift_at[term, 1], changes.shift_at[term, 2]
        if factor < len(gradient):
            gradient[factor] += changes.shift[term] * outcome[parameter] * (-rows.reduced[row] if row < fixed else 1.0)
    for place in range(len(report)):
        answers.columns[at, place] = columns.value[report[place]]
    for row in range(answers.duals.shape[1]):
        answers.duals[at, row] = rows.reduced[row]
    basis.counts[SOLVES] += 1
    note_usage(rows, basis, rows.reduced)
    note_usage(columns, basis, columns.value)


def solve_batch(
    tables: tuple[Integers, Integers, Integers, Integers],
    states: Floats,
    outcomes: Floats,
    order: Integers,
    report: Integers,
    answers: Answers,
) -> tuple[int, int]:
    """Solve the outcomes listed in `order`, at one state or at one each, until one has no checked optimum.

    Returns how many were solved, and the status of the last one tried.
    """
    rows, columns, basis, changes = as_axis(tables[0]), as_axis(tables[1]), as_basis(tables[2]), as_changes(tables[3])
    random_costs, random_entries = len(changes.cost) > 0, len(changes.entry) > 0
    basis.counts[DUALS_CHECKED] = 0  # the pool may have grown
    for done in range(len(order)):
        at = order[done]
        outcome = outcomes[at]
        answers.objective[at] = load_bounds(rows, changes, states[at if len(states) > 1 else 0], outcome)
        if random_costs or random_entries:
            load_coefficients(rows, columns, basis, changes, outcome)
            basis.counts[DUALS_CHECKED] = 0
        warm = basis.counts[SOLVES] > 0
        while True:
            if not warm:
                start_cold(rows, columns, basis)
            if random_entries or not warm:
                refresh(rows, columns, basis)
            elif random_costs:
                compute_duals(rows, columns, basis)
            restore_rows(rows, columns, basis)
            status = optimise(rows, columns, basis, warm and not (random_costs or random_entries))
            if status == OPTIMAL or not warm:
                break
            warm = False
        if status != OPTIMAL:
            basis.counts[SOLVES] = 0
            return done, status
        record(rows, columns, basis, changes, outcome, report, answers, at)
    return len(order), OPTIMAL
