"""The batch re-solver: all of a node's outcomes in one call, each starting from the last basis, each answer checked."""

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.basis import (
    INFINITY,
    compute_activities,
    compute_duals,
    note_excess,
    priced_row,
    restore_rows,
    start_cold,
)
from cutbank.trainer.lp.changes import Changes, load_bounds, load_coefficients, load_pins, shift_term
from cutbank.trainer.lp.checks import dual_check, gap_check, primal_miss
from cutbank.trainer.lp.compiled import (
    AT_UPPER,
    CAREFUL,
    COLUMN_PART,
    COLUMN_SIZE,
    DUAL,
    DUAL_ROUNDING,
    DUAL_SIZE,
    DUALS_CHECKED,
    FIRST_SLACK,
    FIXED,
    KEEPING,
    LENIENT,
    NONE,
    POOLED,
    PRIMAL,
    PRIMAL_ROUNDING,
    PRIMAL_SIZE,
    RANK,
    SLACK,
    SOLVES,
    UPDATES,
    Axis,
    Basis,
    compiled,
    compiled_in_order,
    unsigned,
)
from cutbank.trainer.lp.inverse import clear, rebuild_inverse
from cutbank.trainer.lp.pivots import choose_entering, choose_leaving, dual_pivot, primal_pivot, shift_costs
from cutbank.trainer.lp.pricing import (
    admit_attractive_points,
    admit_blocking_cuts,
    admit_pushing_points,
    admit_violated_cuts,
    favour_states,
    level_costs,
)
from cutbank.trainer.lp.program import (
    CANCELLING,
    FAILED,
    GIVEN_AWAY,
    INFEASIBLE,
    INTERCEPT,
    LOWER,
    MOST_ROUNDING,
    NEARLY_FEASIBLE,
    OPTIMAL,
    ROUNDING,
    SIZE,
    UNBOUNDED,
    UPPER,
    Answers,
)
from cutbank.trainer.lp.references import reader

FINER = (1.0, 1.0, 1e-2, 1e-4, 1e-4, 1e-6)
"""After each failed check the basis is refreshed, and pivoting overlooks this much of what it did at first."""

DUST = (1.0, 1.0, 1e-2, 1e2, 0.0, 0.0)
"""How much of the allowance for rounding each of those checks sweeps to zero. It may be too much, or too little."""

LARGE = 32
"""From this rank on a pivot changes little, so rounding is measured, and the inverse rebuilt, less often."""


as_rows, as_columns = reader(Axis), reader(Axis, Axis)
as_basis, as_changes = reader(Basis, Axis, Axis), reader(Changes, Axis, Axis, Basis)


@compiled
def refresh(rows: Axis, columns: Axis, basis: Basis) -> None:
    """Derive the inverse, the values and the duals anew from the choice of basis."""
    if not rebuild_inverse(rows, columns, basis):
        start_cold(rows, columns, basis)
    for _ in range(2):  # the second round corrects the rounding of the first
        compute_activities(rows, columns)
        restore_rows(rows, columns, basis, 0.0)
    for p in range(basis.counts[RANK]):
        note_excess(columns, basis, unsigned(p))
    compute_duals(rows, columns, basis)
    basis.counts[DUALS_CHECKED] = 0


@compiled
def measure_rounding(rows: Axis, columns: Axis, basis: Basis) -> None:
    primal = dual = 0.0
    for at in range(basis.counts[RANK]):
        value = abs(columns.value[unsigned(columns.members[at])])
        reduced = abs(rows.reduced[unsigned(rows.members[at])])
        primal = value if value > primal else primal
        dual = reduced if reduced > dual else dual
    finer = basis.figures[SLACK] / basis.figures[FIRST_SLACK]
    basis.figures[PRIMAL_ROUNDING] = finer * min(ROUNDING * (1.0 + primal), MOST_ROUNDING)
    basis.figures[DUAL_ROUNDING] = finer * min(ROUNDING * (1.0 + dual), MOST_ROUNDING)


@compiled
def accept(rows: Axis, columns: Axis, basis: Basis, repairs: int) -> bool:
    """Check the answer. Where leniency accepts one that fails, the objective that is unproven becomes infinite."""
    dust = DUST[repairs] / FINER[repairs]
    miss = primal_miss(rows, columns, basis, dust * basis.figures[PRIMAL_ROUNDING])
    if basis.counts[DUALS_CHECKED] == 0:
        basis.counts[DUALS_CHECKED] = dual_check(rows, columns, basis, dust * basis.figures[DUAL_ROUNDING])
    if gap_check(rows, basis) and miss == 0.0 and basis.counts[DUALS_CHECKED] == 1:
        return True
    if basis.counts[LENIENT] == 0 or repairs == 0 or not miss <= NEARLY_FEASIBLE:
        return False
    if miss > 0.0:
        basis.figures[PRIMAL_SIZE] = INFINITY
    if basis.counts[DUALS_CHECKED] == 0:
        basis.figures[DUAL], basis.figures[COLUMN_PART] = basis.figures[PRIMAL], 0.0
        basis.figures[DUAL_SIZE] = basis.figures[COLUMN_SIZE] = INFINITY
    return True


@compiled
def optimise(rows: Axis, columns: Axis, basis: Basis, dual_feasible: bool) -> int:
    """Dual pivots until feasible, primal pivots until optimal, the pool's check, then the answer's."""
    patience = 100 + 10 * len(basis.inverse)
    shifted, repairs = False, 0
    basis.figures[SLACK] = basis.figures[FIRST_SLACK]
    for step in range(1, 10 * patience):
        rank = basis.counts[RANK]
        if rank + 1 == len(basis.inverse):  # past what any basis can have, by a pivot on rounding
            break
        if basis.counts[UPDATES] > 100 + rank * (4 if rank < LARGE else 12):
            refresh(rows, columns, basis)
            shifted = dual_feasible = False
        if rank < LARGE or step % LARGE == 1 or not dual_feasible:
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
                        return INFEASIBLE if repairs == 0 else FAILED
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
                return UNBOUNDED if repairs == 0 else FAILED
            continue
        dual_feasible = True
        if rows.counts[POOLED] > 0 and admit_violated_cuts(rows, columns, basis):
            continue
        same_duals = basis.counts[DUALS_CHECKED] == 1
        if not same_duals and columns.counts[POOLED] > 0 and admit_attractive_points(rows, columns, basis):
            dual_feasible = False
            continue
        if accept(rows, columns, basis, repairs):
            return OPTIMAL
        repairs += 1
        if repairs == len(FINER):
            break
        basis.figures[SLACK], basis.counts[CAREFUL] = FINER[repairs] * basis.figures[FIRST_SLACK], 1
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


@compiled_in_order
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
    """The cut's intercept comes from the duals and the constants alone, so a far state adds no rounding to it."""
    fixed, gradient, bounds = unsigned(rows.counts[FIXED]), answers.gradient[at], answers.bounds[at]
    intercept, size, sizes = basis.figures[COLUMN_PART], basis.figures[COLUMN_SIZE], changes.gradient_terms
    for q in range(basis.counts[RANK] + len(rows.pins)):
        row = unsigned(priced_row(rows, basis, q))
        bound = changes.row_bounds[int(rows.side[row] == AT_UPPER), row] if row < fixed else rows.lower[row]
        intercept += rows.reduced[row] * bound
        size += abs(rows.reduced[row] * bound)
    clear(gradient, len(gradient))
    clear(sizes, len(gradient))
    for term in range(len(changes.shift)):
        row, factor, parameter = shift_term(changes, term)
        amount = changes.shift[term] * outcome[parameter] * (-rows.reduced[row] if row < fixed else 1.0)
        if factor < unsigned(len(gradient)):
            gradient[factor] += amount
            sizes[factor] += abs(amount)
        else:
            intercept += amount
            size += abs(amount)
    for state in range(len(gradient)):
        gradient[state] = gradient[state] if abs(gradient[state]) > ROUNDING * sizes[state] else 0.0
    constant, constant_size = answers.objective[at], bounds[SIZE]
    answers.objective[at] = constant + basis.figures[DUAL]
    bounds[SIZE] = constant_size + basis.figures[DUAL_SIZE]
    bounds[LOWER] = answers.objective[at] - GIVEN_AWAY * bounds[SIZE]
    priced = bounds[SIZE] if bounds[SIZE] < INFINITY else constant_size  # what the rows' rounding is worth
    bounds[UPPER] = constant + basis.figures[PRIMAL] + GIVEN_AWAY * (priced + basis.figures[PRIMAL_SIZE])
    bounds[INTERCEPT] = intercept - GIVEN_AWAY * size
    for place in range(len(report)):
        answers.columns[at, place] = columns.value[report[place]]
    for line in range(answers.duals.shape[1]):
        answers.duals[at, line] = rows.reduced[line]
    basis.counts[SOLVES] += 1
    note_usage(rows, basis, rows.reduced)
    note_usage(columns, basis, columns.value)


@compiled
def solve_loaded(rows: Axis, columns: Axis, basis: Basis, random_costs: bool, random_entries: bool) -> int:
    """From the last basis, and if that fails or gives duals that cancel, carefully from none."""
    warm, tilted = basis.counts[SOLVES] > 0, basis.counts[KEEPING] == 1 and rows.counts[POOLED] > 0
    careful, new_costs = not warm and basis.pattern.shape[1] == 0, random_costs or tilted
    if tilted:
        favour_states(rows, columns, basis)
    while True:
        basis.counts[CAREFUL] = careful
        if not warm:
            start_cold(rows, columns, basis)
        if random_entries or not warm:
            refresh(rows, columns, basis)
        elif new_costs:
            compute_duals(rows, columns, basis)
            basis.counts[DUALS_CHECKED] = 0
        restore_rows(rows, columns, basis, 0.0)
        status = optimise(rows, columns, basis, warm and not (new_costs or random_entries))
        if tilted:  # from there, the true costs seldom need a pivot
            level_costs(rows, basis)
            warm, tilted = status == OPTIMAL, False
            continue
        cancelling = basis.figures[DUAL_SIZE] > CANCELLING * (1.0 + basis.figures[PRIMAL_SIZE])
        if (status == OPTIMAL and not cancelling) or (careful and not warm):
            return status
        warm, careful = False, True


@compiled
def solve_share(
    address: int, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers
) -> tuple[int, int]:
    """One kernel's part of `solve_batch`."""
    rows, columns, basis, changes = as_rows(address), as_columns(address), as_basis(address), as_changes(address)
    random_costs, random_entries, count = len(changes.cost) > 0, len(changes.entry) > 0, len(outcomes)
    paired = len(answers.objective) < len(states) * count
    basis.counts[DUALS_CHECKED] = 0  # the pool may have grown
    for done in range(len(order)):
        at = order[done]
        state, outcome = states[at if paired else at // count], outcomes[at % count]
        answers.objective[at], answers.bounds[at, SIZE] = load_bounds(rows, changes, state, outcome)
        load_pins(rows, columns, changes)
        if random_costs or random_entries:
            load_coefficients(rows, columns, basis, changes, outcome)
        status = solve_loaded(rows, columns, basis, random_costs, random_entries)
        if status != OPTIMAL:
            basis.counts[SOLVES] = 0
            return done, status
        record(rows, columns, basis, changes, outcome, report, answers, at)
    return len(order), OPTIMAL


def solve_batch(
    shares: Integers, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers
) -> tuple[int, int]:
    """Solve the rows of `answers` listed in `order`, until one has no checked optimum.

    There is a row for each outcome at each state, state after state, or else for each outcome at a state of its own.
    `shares` holds pairs: a kernel's address, and the place in `order` where its share ends. Returns how many were
    solved, and the status of the last one tried.
    """
    first = 0
    for share in range(0, len(shares), 2):
        done, status = solve_share(shares[share], states, outcomes, order[first : shares[share + 1]], report, answers)
        first += done
        if status != OPTIMAL:
            return first, status
    return first, OPTIMAL
