"""The kernel against GLOP and HiGHS, on seeded random LPs of every awkward kind."""

import numpy as np
import pytest
from scipy.optimize import linprog

from cutbank.trainer.lp.glop import Glop
from cutbank.trainer.lp.kernel import Kernel
from cutbank.trainer.lp.layout import BASIS
from cutbank.trainer.lp.program import FAILED, INFEASIBLE, INTERCEPT, OPTIMAL, UNBOUNDED, NoOptimumError, Program, Terms
from cutbank.trainer.lp.resolver import Resolver

STATES, PARAMETERS, OUTCOMES = 2, 3, 5


def random_terms(rng, rows, columns, density, whole, random_share):
    row, column = np.nonzero(rng.random((rows, columns)) < density)
    value = rng.integers(-2, 3, len(row)).astype(float) if whole else rng.normal(size=len(row))
    parameter = np.where(rng.random(len(row)) < random_share, rng.integers(1, PARAMETERS, len(row)), 0)
    return Terms(row, column, parameter, value)


def random_bounds(rng, centre, whole, open_share):
    below, above = (rng.integers(0, 3, (2, len(centre))) if whole else 3 * rng.random((2, len(centre)))).astype(float)
    below[rng.random(len(centre)) < open_share] = np.inf
    above[rng.random(len(centre)) < open_share] = np.inf
    equal = rng.random(len(centre)) < 0.1
    return np.where(equal, centre, centre - below), np.where(equal, centre, centre + above)


def random_case(seed, kind):
    """A program, its pooled lines, states and outcomes. Small whole numbers make most vertices degenerate."""
    rng = np.random.default_rng(seed)
    whole = kind == "degenerate"
    rows, columns = rng.integers(1, 12), rng.integers(2, 18)
    entries = random_terms(rng, rows + 1, columns, 0.5, whole, rng.choice([0, 0.1]))
    shifts = random_terms(rng, rows + 1, STATES + 1, 0.3, whole, 0.5)
    inside = rng.integers(-1, 2, columns).astype(float)
    steady = (entries.parameter == 0) * entries.value * inside[entries.column]
    activity = np.bincount(entries.row, steady, rows + 1)[:-1] + (3 * rng.normal(size=rows) if kind == "tight" else 0)
    open_share = 0.7 if kind == "open" else 0.25
    touched = np.sort(rng.permutation(columns if seed % 2 else rows)[:4])
    lines = rng.integers(-2, 3, (300, len(touched))).astype(float) if whole else rng.normal(size=(300, len(touched)))
    if seed % 2:
        lines = np.column_stack([lines, lines @ inside[touched] - rng.integers(0 if whole else 1, 4, 300)])
    else:
        lines = np.column_stack([np.abs(lines), np.zeros(300)])
    program = Program(
        *random_bounds(rng, inside, whole, open_share),
        *random_bounds(rng, activity, whole, open_share),
        entries,
        shifts,
        STATES,
        **{"cut_columns" if seed % 2 else "point_rows": touched},
    )
    draws = rng.integers(0, 2, (OUTCOMES, 4)).astype(float) if whole else 0.4 * rng.normal(size=(OUTCOMES, 4))
    return program, lines, draws[:, :STATES], np.column_stack([np.ones(OUTCOMES), draws[:, STATES:]])


def by_highs(program, lines, state, outcome):
    matrix = program.matrix(outcome).toarray()
    row, factor, parameter, value = program.shifts
    shift = np.bincount(row, value * outcome[parameter] * np.append(state, 1)[factor], len(matrix))
    cost, matrix = matrix[-1], matrix[:-1]
    lower, upper = program.row_lower - shift[:-1], program.row_upper - shift[:-1]
    bounds = list(zip(program.column_lower, program.column_upper, strict=True))
    if len(program.cut_columns):
        cuts = np.zeros((len(lines), len(cost)))
        cuts[:, program.cut_columns] = lines[:, :-1]
        matrix, lower, upper = (
            np.vstack([matrix, cuts]),
            np.append(lower, lines[:, -1]),
            np.append(upper, [np.inf] * len(lines)),
        )
    else:
        points = np.zeros((len(matrix), len(lines)))
        points[program.point_rows] = lines[:, :-1].T
        matrix, cost = np.hstack([matrix, points]), np.append(cost, np.zeros(len(lines)))
        bounds += [(0, np.inf)] * len(lines)
    sides, limits = np.vstack([matrix, -matrix]), np.append(upper, -lower)
    finite = np.isfinite(limits)
    if linprog(0 * cost, sides[finite], limits[finite], bounds=bounds).status == 2:
        return INFEASIBLE, None
    found = linprog(cost, sides[finite], limits[finite], bounds=bounds)
    return (OPTIMAL, found.fun + shift[-1]) if found.status == 0 else (UNBOUNDED, None)


def solve_one(resolver, states, outcomes, at):
    try:
        answers = resolver.solve(states, outcomes, np.array([at]), np.arange(2), confirm=False)
    except NoOptimumError as stop:
        return stop.status, None, None
    return OPTIMAL, answers.objective[at], answers.gradient[at]


@pytest.mark.parametrize("kind", ["plain", "degenerate", "tight", "open"])
def test_kernel_agrees_with_glop(kind):
    seen = dict.fromkeys([OPTIMAL, INFEASIBLE, UNBOUNDED], 0)
    for seed in range(60):
        program, lines, states, outcomes = random_case(seed, kind)
        kernel, glop = Resolver(program, "auto"), Resolver(program, "ortools")
        solved = []
        for at in range(OUTCOMES):
            if at < 3:  # the pool grows between solves, as it does in training
                for resolver in (kernel, glop):
                    resolver.pool.add(lines[100 * at : 100 * at + 100])
            handovers = kernel.handovers
            status, value, gradient = solve_one(kernel, states, outcomes, at)
            expected_status, expected, _ = solve_one(glop, states, outcomes, at)
            assert status == expected_status, (seed, at)
            assert kernel.handovers == handovers, (seed, at)
            seen[status] += 1
            if status == OPTIMAL:
                assert value == pytest.approx(expected, rel=1e-8, abs=1e-8), (seed, at)
                solved = (at, value, gradient)
        if solved and solved[0] >= 2:  # the gradient must support the value function at another state
            at, value, gradient = solved
            status, elsewhere = by_highs(program, lines, states[at] + 0.3, outcomes[at])
            assert status == INFEASIBLE or elsewhere >= value + 0.3 * gradient.sum() - 1e-7, seed
    assert seen[OPTIMAL] > 20
    assert seen[{"tight": INFEASIBLE, "open": UNBOUNDED}.get(kind, OPTIMAL)] > 20


def test_a_batch_agrees_with_highs_after_the_pool_drops_lines():
    compared = 0
    for seed in range(30):
        program, lines, states, outcomes = random_case(seed, "plain")
        resolver = Resolver(program, "auto")
        resolver.pool.add(lines)
        solve_one(resolver, states, outcomes, 0)
        kept = np.arange(len(lines)) % 3 == 0
        resolver.keep(kept)
        expected = [by_highs(program, lines[kept], *pair) for pair in zip(states, outcomes, strict=True)]
        order = np.array([at for at, (status, _) in enumerate(expected) if status == OPTIMAL], int)
        answers = resolver.solve(states, outcomes, order, np.arange(1))
        assert answers.objective[order] == pytest.approx([expected[at][1] for at in order], rel=1e-8, abs=1e-8)
        compared += len(order)
    assert compared > 50


def test_a_corrupted_inverse_gives_no_wrong_answer():
    compared = 0
    for seed in range(30):
        program, lines, states, outcomes = random_case(seed, "plain")
        resolver = Resolver(program, "auto")
        resolver.pool.add(lines)
        solve_one(resolver, states, outcomes, 0)
        inverse = resolver.kernel._block.array(BASIS, "inverse")
        inverse += np.nan if seed % 5 == 0 else np.random.default_rng(seed).normal(0, 0.1, inverse.shape)
        status, expected = by_highs(program, lines, states[1], outcomes[1])
        if status == OPTIMAL:
            assert solve_one(resolver, states, outcomes, 1)[1] == pytest.approx(expected, rel=1e-8, abs=1e-8)
            compared += 1
    assert compared > 10


def test_what_the_kernel_cannot_settle_goes_to_glop(monkeypatch):
    program, lines, states, outcomes = random_case(1, "plain")
    monkeypatch.setattr(Kernel, "solve", lambda *_: (0, FAILED))
    resolver = Resolver(program, "auto")
    resolver.pool.add(lines)
    status, expected = by_highs(program, lines, states[0], outcomes[0])
    assert (status, resolver.handovers) == (OPTIMAL, 0)
    assert solve_one(resolver, states, outcomes, 0)[1] == pytest.approx(expected)
    assert resolver.handovers == 1


def test_points_that_differ_by_rounding_do_not_make_a_mix_infeasible():
    """Two states in a box are a mix of points and rays. Points a billionth off one line invite a tiny pivot."""
    rows = np.arange(3)
    entries = Terms(
        np.array([0, 1, 2, 4, 4, 4]), np.tile(rows, 2), np.zeros(6, int), np.array([1, 1, 1, -80, -70, 1.0])
    )
    none = Terms(rows[:0], rows[:0], rows[:0], np.zeros(0))
    bounds = np.array([0, 0, -np.inf]), np.array([1.17, 1.17, np.inf]), np.eye(4)[3], np.eye(4)[3]
    program = Program(*bounds, entries, none, 0, point_rows=np.arange(4))
    for seed in range(200):
        rng = np.random.default_rng(seed)
        weight = rng.uniform(0.3, 0.9, (3, 1))
        near = np.column_stack([-1.17 * weight * (1 + 2e-9 * rng.normal(size=(3, 2))), np.full(3, 64), weight])
        lines = np.pad(np.vstack([[-0.01, 0, -1, 0], [0, -0.01, -1, 0], [0, 0, 0, 1], near]), ((0, 0), (0, 1)))
        resolver = Resolver(program, "auto")
        resolver.pool.add(lines)
        status, value, _ = solve_one(resolver, np.zeros((1, 0)), np.ones((1, 1)), 0)
        assert status == OPTIMAL, seed
        assert value == pytest.approx(-150 * 1.17 - 64 / weight.min(), rel=1e-7)


def test_what_glop_alone_cannot_settle_goes_to_the_kernel(monkeypatch):
    program, lines, states, outcomes = random_case(1, "plain")
    accept = Glop._accept

    def refuse_the_second(self, data, values, duals, *rest):
        return accept(self, data, np.where(data.places[:, None] == 1, np.nan, values), duals, *rest)

    monkeypatch.setattr(Glop, "_accept", refuse_the_second)
    resolver = Resolver(program, "ortools")
    resolver.pool.add(lines)
    answers = resolver.solve(states[:1], outcomes[[0, 0, 0]], np.arange(3), np.arange(1))
    assert answers.objective == pytest.approx([by_highs(program, lines, states[0], outcomes[0])[1]] * 3)
    assert resolver.solves == 3


def river(seed, lakes=60):
    """Lakes in a tree that feed a few demands: a large basis with a sparse inverse. Equations fix some flows."""
    rng, own = np.random.default_rng(seed), np.arange(lakes)
    below, demand, fixed = rng.integers(0, np.maximum(own, 1))[1:], lakes + own % 3, np.arange(8)
    kept, released, bought, rows = own, lakes + own, 2 * lakes + own, lakes + 3 + len(fixed)
    links = [
        (own, kept, 1.0),
        (own, released, 1.0),
        (below, released[1:], -1.0),
        (demand, released, rng.uniform(0.2, 1, lakes)),
        (demand, bought, 1.0),
        (lakes + 3 + fixed, bought[fixed], rng.choice([-2.0, 0.5], len(fixed))),
        (rows, bought, rng.uniform(1, 9, lakes)),
    ]
    row, column, value = (np.concatenate(each) for each in zip(*(np.broadcast_arrays(*k) for k in links), strict=True))
    moved = np.append(own, lakes + 3 + fixed)
    sizes = np.append(-rng.uniform(0.5, 2, lakes), -0.4 * links[5][2])
    shifts = Terms(moved, rng.integers(0, STATES + 1, len(moved)), rng.integers(0, PARAMETERS, len(moved)), sizes)
    bounds = np.concatenate([np.zeros(lakes), np.full(3, 60.0), np.zeros(len(fixed))])
    program = Program(
        np.append(np.zeros(3 * lakes), -np.inf),
        np.concatenate([np.ones(lakes), np.full(lakes, np.inf), np.full(len(fixed), 0.8), np.full(lakes - 7, 1e4)]),
        bounds,
        np.where(bounds > 0, np.inf, 0.0),
        Terms(np.append(row, rows), np.append(column, 3 * lakes), np.zeros(len(row) + 1, int), np.append(value, 1.0)),
        shifts,
        STATES,
        cut_columns=np.concatenate([kept, bought[fixed], [3 * lakes]]),
    )
    lines = np.column_stack([rng.uniform(0, 12, (40, lakes + len(fixed))), np.ones(40), rng.uniform(290, 310, 40)])
    return (
        program,
        lines,
        rng.uniform(0, 1.6, (12, STATES)),
        np.column_stack([np.ones(12), rng.uniform(0, 1.6, (12, 2))]),
    )


def test_a_sparse_basis_and_fixed_columns_give_the_optimum_and_a_cut_that_holds():
    seen = []
    for seed in range(4):
        program, lines, states, outcomes = river(seed)
        resolver = Resolver(program, "auto")
        resolver.pool.add(lines)
        answers, failures = resolver.attempt(states, outcomes, np.arange(12), np.arange(1))
        for at, (state, outcome) in enumerate(zip(states, outcomes, strict=True)):
            status, expected = by_highs(program, lines, state, outcome)
            seen.append(status)
            assert failures.get(at, OPTIMAL) == status
            if status == OPTIMAL:
                height = answers.bounds[at, INTERCEPT] + answers.gradient[at] @ np.column_stack([state, 0.7 * state])
                assert [answers.objective[at], height[0]] == pytest.approx([expected] * 2, rel=1e-8)
                assert height[1] <= by_highs(program, lines, 0.7 * state, outcome)[1] + 1e-7
    assert seen.count(OPTIMAL) > 25 and INFEASIBLE in seen
