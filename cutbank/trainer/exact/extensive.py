"""The exact optimum of a small acyclic problem, as one LP over its whole scenario tree.

It shares no LP and no LP solver with training, so each is a check on the other.
"""

import graphlib
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Integers
from cutbank.trainer.exact.scenario_tree import Branch, Fork, fork_after, root_fork
from cutbank.trainer.exact.tree_lp import TreeLP
from cutbank.trainer.exact.units import COST, UNLABELLED
from cutbank.trainer.modelling.checks import check_problem
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.modelling.stage_lp import RiskLimit, StageLP


@dataclass(frozen=True)
class ExtensiveSolution:
    """The optimum in the problem's own sense. `decision` is that of the first stage, unless the stage is random.

    If nothing at all is random, `path` has every stage's decision.
    """

    value: float
    decision: dict[str, float] | None
    path: tuple[dict[str, float], ...] = field(default=(), repr=False, compare=False)


def solve_extensive(problem: Problem, *, size_limit: int = 1_000_000, time_limit: float = 600.0) -> ExtensiveSolution:
    """Solve a problem whose risk measures are all polyhedral. An LP of over `size_limit` coefficients is refused.

    The answer is verified in a way that does not depend on units. One that cannot be is a `SolverError`. So is a
    problem with integers whose search takes over `time_limit` seconds.
    """
    check_problem(problem, warn=False)
    try:
        graphlib.TopologicalSorter({name: node.successors for name, node in problem.nodes.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise ModelError(f"the graph is cyclic ({cycle}), so its scenario tree has no end: train it instead") from None

    program, sign, root = TreeLP(size_limit), 1.0 if problem.sense == "min" else -1.0, root_fork(problem)
    initial = {
        name: program.columns([program.kind(name)], value, value)[0] for name, value in problem.initial_state.items()
    }
    costs = program.columns([COST] * len(root.branches))
    optimum = _measure(program, root, costs, COST)
    pending = deque((branch, initial, cost) for branch, cost in zip(root.branches, costs, strict=True))
    forks: dict[tuple[tuple[str, float], ...], Fork] = {}
    certain, path = len(root.branches) == 1, list[tuple[StageLP, Integers]]()
    while pending:
        branch, incoming, cost = pending.popleft()
        stage, known = problem.nodes[next(iter(branch.belief))].stage, tuple(branch.belief.items())
        if known not in forks:
            forks[known] = fork_after(problem, branch.belief)
        fork = forks[known]
        costs = program.columns([COST] * len(fork.branches))
        future = _measure(program, fork, costs, COST)
        columns = _add_stage(program, stage, branch, incoming, sign, [(future, fork.discount), (cost, -1.0)])
        for limit in stage.risk_limits if fork.branches else ():
            _add_risk_limit(program, stage, limit, fork, columns)
        outgoing = {name: columns[at] for name, at in stage.outgoing.items()}
        pending.extend((child, outgoing, cost) for child, cost in zip(fork.branches, costs, strict=True))
        path += [(stage, columns)] if certain else []
        certain &= len(fork.branches) <= 1

    solution = program.minimise(optimum, time_limit) + 0.0
    decisions = tuple(stage.reported(solution[columns]) for stage, columns in path)
    value = sign * root.discount * float(solution[optimum]) + 0.0
    return ExtensiveSolution(value, decisions[0] if decisions else None, decisions if certain else ())


def _add_stage(
    program: TreeLP,
    stage: StageLP,
    branch: Branch,
    incoming: Mapping[str, int],
    sign: float,
    balance: Sequence[tuple[int, float]],
) -> Integers:
    """Add one decision and return its columns. Its cost plus the (column, coefficient) terms of `balance` is zero."""
    columns = program.columns([program.kind(name) for name in stage.columns], stage.column_lower, stage.column_upper)
    program.integer += columns[list(stage.integer)].tolist()
    last = len(stage.rows)
    factors = np.append(columns, [*(incoming[name] for name in stage.incoming), program.one])
    values = stage.term_value * np.array([1.0, *(branch.observation[name] for name in stage.noise)])[stage.term_noise]
    entries = (
        np.append(stage.term_row, [last] * len(balance)),
        np.append(factors[stage.term_factor], [column for column, _ in balance]),
        np.append(np.where(stage.term_row == last, sign * values, values), [value for _, value in balance]),
    )
    kinds = [*(program.kind((stage, name)) for name in stage.rows), UNLABELLED]
    program.rows(kinds, entries, np.append(stage.row_lower, 0.0), np.append(stage.row_upper, 0.0))
    return columns


def _measure(program: TreeLP, fork: Fork, costs: Integers, kind: int) -> int:
    """A column whose least value is the fork's measure of the branches' `costs`, before discounting."""
    parts = [program.define([(costs[at], weight) for at, weight in part], kind) for part in fork.parts]
    if fork.form is None:
        return parts[0] if parts else program.one  # with nothing to follow the discount is zero, so any column will do
    columns = np.append(parts, program.columns([kind] * len(fork.form.lower), fork.form.lower))
    matrix = fork.form.matrix.tocoo()
    entries = (matrix.row.astype(np.int64), columns[matrix.col], matrix.data)
    program.rows([UNLABELLED] * matrix.shape[0], entries, 0.0, np.inf)
    return program.define([(columns[at], fork.form.cost[at]) for at in np.flatnonzero(fork.form.cost)], kind)


def _add_risk_limit(program: TreeLP, stage: StageLP, limit: RiskLimit, fork: Fork, columns: Integers) -> None:
    """By the minimax theorem, the worst CVaR is the least of a threshold plus the worst mean excess over the tail."""
    kind = program.kind(stage.columns[limit.margin])
    threshold, excesses = program.columns([kind])[0], program.columns([kind] * len(fork.branches), 0.0)
    for branch, excess in zip(fork.branches, excesses, strict=True):
        loss = np.array([branch.observation[name] for name in limit.noise]) @ limit.exposure
        terms = [(column, value) for column, value in zip([*columns, program.one], loss, strict=True) if value]
        program.row([*terms, (threshold, -1.0), (excess, -1.0)], -np.inf, 0.0, program.kind(limit))
    worst_excess = _measure(program, fork, excesses, kind)
    program.row([(threshold, 1.0), (worst_excess, 1 / limit.tail), (columns[limit.margin], -1.0)], -np.inf, 0.0)
