"""Both bounds on a lightly discounted cycle, without going round it until discounting has worn the first ones away.

A value function takes its shape in a few rounds, and only its level is slow. So the level is guessed where the rounds
join, as in relative value iteration. A guess is no bound, and is made in an approximation of its own. If a round leaves
it beyond what the round gives by at most m, it is beyond the true value by at most m / (1 - the round's discount).
Moved back by that much, all that the round made is a bound.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.program import GIVEN_AWAY
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.approximation import Kind, NewRows
from cutbank.trainer.sddp.cost_to_go import CostToGo, declared_box
from cutbank.trainer.sddp.graph import Graph
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.scaling import Units
from cutbank.trainer.sddp.subproblem import FIRST, Side, Subproblem
from cutbank.trainer.sddp.sweeps import Revisit, distinct

SLOW = 0.6
"""With less than this left after a round, passes need no help."""

MOST_ROUNDS, FEWEST = 10, 30
Rows = dict[CostToGo, Floats]
_KINDS = {Side.OUTER: Kind.CUTS, Side.INNER: Kind.POINTS}


class Round(NamedTuple):
    """One way through a cycle, backward. Its `seams` are read before it has evaluated them.

    `carried` is the most of an error at the seams that reaches each cost-to-go's new cuts and points.
    """

    heads: list[CostToGo]
    seams: list[CostToGo]
    carried: dict[CostToGo, float]

    @property
    def discount(self) -> float:
        return max(self.carried[each] for each in self.seams)

    @classmethod
    def of(cls, cycle: list[CostToGo]) -> "Round":
        heads, inside, done = [each for each in cycle if each is each.family[0]], set(cycle), set[CostToGo]()
        seams, carried = dict[CostToGo, float](), dict[CostToGo, float]()
        for head in heads:
            following = [child.node.cost_to_go for child in head.children]
            seams |= {each: 1.0 for each in following if each and each in inside and each not in done}
            errors = np.array([seams.get(each) or carried.get(each, 0.0) if each else 0.0 for each in following])
            for each in head.family:  # a risk measure may put all the weight on one child
                carried[each] = float(each.discount * errors.max() if each.risk else each.transitions[0] @ errors)
            done.update(head.family)
        return cls(heads, list(seams), carried)


def slow_rounds(graph: Graph) -> Iterator[Round]:
    for cycle in graph.cycles:
        plain = cycle[0].cyclic and not any(each.hidden or each.homogeneous or each.domain for each in cycle)
        if plain and SLOW < (found := Round.of(cycle)).discount < 1 - 1e-6:
            yield found


class Extrapolation(NamedTuple):
    """At the `most` latest states of each function, until no more than the cost `enough` is given away."""

    way: Round
    most: int
    enough: float

    def run(self, learner: Learner, halt: Callable[[], bool]) -> None:
        places = {each: self._places(learner, each) for each in self.way.heads}
        for side in learner.sides if all(map(len, places.values())) else ():
            made, error = self._settle(learner, places, side, halt)
            for each, rows in made.items():
                moved = _moved(rows, side, error * self.way.carried[each])
                learner.approximation.add(NewRows(each.address, _KINDS[side], moved))

    def _settle(self, learner: Learner, places: Rows, side: Side, halt: Callable[[], bool]) -> tuple[Rows, float]:
        """What the round with the tightest bounds made, and how far its guess may be beyond the true value."""
        way, outward = self.way, -1.0 if side is Side.OUTER else 1.0
        guess, best, tightest = Rows(), (Rows(), 0.0), np.inf
        for _ in range(MOST_ROUNDS):
            made = self._go_round(learner, places, side, guess, halt)
            if any(len(made.get(each, ())) != len(places[each.family[0]]) for each in way.seams):
                break
            heights = outward * np.concatenate([_heights(made[each], side) for each in way.seams])
            error, steps = 0.0, np.zeros(1)
            if guess:
                error = self._error(learner, side, guess, made)
                steps = heights - outward * np.concatenate([_heights(guess[each], side) for each in way.seams])
            if (loose := heights.mean() + error * way.discount) < tightest:
                best, tightest = (made, error), loose
            ahead = steps * way.discount / (1 - way.discount)
            if guess and np.abs(ahead).max() <= self.enough:
                break
            guess = {each: _moved(made[each], side, float(ahead.mean())) for each in way.seams}
        return best

    def _places(self, learner: Learner, head: CostToGo) -> Floats:
        points = learner.approximation.learned(head.address).points
        states = distinct(points.state[~points.ray][::-1])[: self.most]
        return np.column_stack([states, np.ones(len(states))])

    def _go_round(self, learner: Learner, places: Rows, side: Side, guess: Rows, halt: Callable[[], bool]) -> Rows:
        """Each function's new cuts or points, in the order of its states."""
        kind = _KINDS[side]
        with learner.borrowed(learner.approximation.copy()) as scratch:
            scratch.approximation.absorb(NewRows(each.address, kind, rows) for each, rows in guess.items())
            tables = {each: scratch.approximation.table(each.address, kind) for each in self.way.carried}
            known = {each: table.size for each, table in tables.items()}
            for head in self.way.heads:
                for share in Revisit(head.address, places[head], (side,)).split(1):
                    share.run(scratch, halt)
        made = {each: table.rows[known[each] :] for each, table in tables.items() if table.size > known[each]}
        return {each: rows[np.lexsort((rows[:, -1], *_states(rows, side).T))] for each, rows in made.items()}

    def _error(self, learner: Learner, side: Side, guess: Rows, made: Rows) -> float:
        """The most that the guess can be beyond the true value."""
        margin = 0.0
        for each, rows in guess.items():
            if side is Side.OUTER:
                beyond = _overshoots(learner, each, rows, made[each])
            else:
                beyond = _heights(made[each], side) - _heights(rows, side)
            rounding = GIVEN_AWAY * np.abs(rows[:, 0] if side is Side.OUTER else _heights(rows, side))
            margin = float(np.max(beyond + rounding, initial=margin))
        return margin / (1 - self.way.discount) * (1 + 1e-6)


def _states(rows: Floats, side: Side) -> Floats:
    return rows[:, rows.shape[1] // 2 : -1] if side is Side.OUTER else rows[:, :-3]


def _heights(rows: Floats, side: Side) -> Floats:
    """Of cuts or points, each at its own state."""
    if side is Side.OUTER:
        return np.asarray(rows[:, 0] + (rows[:, 1 : rows.shape[1] // 2] * _states(rows, side)).sum(axis=1))
    return rows[:, -3]


def _moved(rows: Floats, side: Side, cost: float) -> Floats:
    """Cuts lowered, or points raised."""
    rows = rows.copy()
    rows[:, 0 if side is Side.OUTER else -3] += -cost if side is Side.OUTER else cost
    return rows


def _overshoots(learner: Learner, cost_to_go: CostToGo, guessed: Floats, made: Floats) -> Floats:
    """The most by which each guessed cut passes all that are known or newly made, at any state that can be left."""
    context, names, count = learner.context, cost_to_go.variables, len(cost_to_go.variables)
    each, none, (lower, upper) = np.arange(count), np.zeros(0), declared_box(cost_to_go, cost_to_go.parents)
    terms = 0 * each, each, 1 + each, np.full(count, -context.graph.sign)
    stage = StageLP(names, lower, upper, (), none, none, (), dict(zip(names, range(count), strict=True)), names, *terms)
    known = learner.approximation.apart_in({cost_to_go.address})
    known.absorb([NewRows(cost_to_go.address, Kind.CUTS, made)])
    lp = Subproblem(context, known, stage, cost_to_go, Side.OUTER, Units(context.scales.of_states(cost_to_go), none))
    slopes = np.column_stack([np.ones(len(guessed)), guessed[:, 1 : 1 + count]])
    found = lp.solve(np.zeros((1, 0)), slopes, np.arange(len(guessed)), FIRST[:0], patient=False)
    return np.where(np.isfinite(found.value), guessed[:, 0] - found.value, np.inf)
