"""A policy: train it, and ask it for bounds and decisions."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.checks import check_problem
from cutbank.trainer.problem import Problem
from cutbank.trainer.records import Checkpoint, Iteration, Journal, Learned, Result, Status
from cutbank.trainer.sddp import queries
from cutbank.trainer.sddp.book import Book
from cutbank.trainer.sddp.bounds import first_decision, root_bounds
from cutbank.trainer.sddp.graph import Graph, Site
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.queries import Decisions
from cutbank.trainer.sddp.setting import Setting
from cutbank.trainer.sddp.training import Training
from cutbank.trainer.settings import Settings

if TYPE_CHECKING:
    from cutbank.trainer.sddp.crew import Crew


@dataclass(frozen=True)
class Decision:
    """One stage's decision, with every figure in the problem's own sense.

    `values` holds the controls and outgoing states, and `state` the latter alone. `objective` is this stage's, and
    `future` the cuts' value of all that follows. `duals` gives the derivative of their sum by each constraint's
    right-hand side, and `marginal_values` by each incoming state: for a reservoir, its water value.
    """

    values: dict[str, float]
    state: dict[str, float]
    objective: float
    future: float
    duals: dict[str, float]
    marginal_values: dict[str, float]


def _vector(given: Mapping[str, float], names: Sequence[str], kind: str, node: str) -> Floats:
    for name in names:
        if name not in given or not math.isfinite(given[name]):
            raise InputError(f"node {node!r} needs a finite value for the {kind} {name!r}")
    return np.array([given[name] for name in names], float)


def _probabilities(given: Mapping[str, float], names: Sequence[str], kind: str) -> Floats:
    if unknown := sorted(set(given) - set(names)):
        raise InputError(f"the {kind} name {', '.join(map(repr, unknown))}, but may name only {', '.join(names)}")
    found = np.array([given.get(name, 0.0) for name in names], float)
    if not ((found >= 0).all() and 0 < found.sum() <= 1 + 1e-9):
        raise InputError(f"the {kind} must be nonnegative, not all zero, and sum to at most one")
    return found


class Policy:
    """The cuts and inner points of a problem. With a journal it starts from what is stored, and adds to it."""

    def __init__(self, problem: Problem, settings: Settings | None = None, journal: Journal | None = None) -> None:
        check_problem(problem)
        self.problem = problem
        self.settings = settings or Settings()
        self._setting = Setting(Graph(problem), self.settings)
        self.outline = self._setting.functions.outline()
        self._journal = journal
        stored = journal.resume(self.outline) if journal else Checkpoint()
        self._book, self._position = Book.of(self.outline.functions, stored.learned), stored.position
        self._queries: Lane | None = None

    def certify(self) -> Result:
        """The bounds and the first decision from what is known now. The same cuts and points give the same bits."""
        started, lane = time.perf_counter(), Lane(self._setting, self._book)
        bracket = root_bounds(lane)
        if bracket.crossed:
            if not self._book.assumed_slope:
                raise self._setting.crossed(bracket.lower, bracket.upper, "the root")
            bracket = bracket._replace(upper=math.inf)  # the estimate was too low, and training will raise it
        decision, state = first_decision(lane, bracket) or (None, None)
        solves, handovers = lane.counts()
        return Result(
            *bracket.in_sense(self._setting.graph.sign),
            gap=bracket.gap,
            certificate=None if math.isinf(bracket.upper) else "estimated" if self._book.assumed_slope else "proven",
            status="converged" if bracket.closed(self.settings.gap) else "iteration_limit",
            iterations=0,
            lp_solves=solves,
            seconds=time.perf_counter() - started,
            decision=decision,
            state=state,
            handovers=handovers,
        )

    def train(
        self,
        progress: Callable[[Iteration], None] | None = None,
        stop: Callable[[], bool] | None = None,
        warm_start: Mapping[str, Learned] | None = None,
        crew: "Crew | None" = None,
    ) -> Result:
        """Train until the gap is closed, a limit is reached or `stop()` is true. A later call goes on from there.

        `warm_start` gives, by node, what an older policy learned at the like node. Its useful states come first.
        """
        self._setting.load_solver()
        training = Training(self._setting, self._book, self._journal, self._position, stop or (lambda: False))
        result = self.certify()

        def closed() -> bool:
            self._book = training.lane.book
            return self.certify().status == "converged"

        status: Status = result.status
        if status != "converged":
            try:
                status = training.run(closed, progress or (lambda _: None), warm_start or {}, crew)
            finally:
                self._book, self._position, self._queries = training.lane.book, training.position, None
            result = self.certify()
        solves, handovers = training.counts()
        return replace(
            result,
            status="converged" if result.status == "converged" else status,
            iterations=training.iterations,
            lp_solves=result.lp_solves + solves,
            handovers=result.handovers + handovers,
            seconds=time.perf_counter() - training.started,
        )

    def _site(self, node: str) -> Site:
        if node not in self._setting.graph.sites:
            raise InputError(f"there is no node {node!r}; the first ones are {', '.join(list(self.problem.nodes)[:8])}")
        return self._setting.graph.sites[node]

    def _lane(self, site: Site) -> Lane:
        """A lane on a copy of the book, so that asking changes neither the policy nor the store."""
        if site.future and not (
            site.future.address in self.outline.functions and len(self.learned(site.members[0]).cuts.slope)
        ):
            raise InputError(
                f"nothing is known of what follows node {site.members[0]!r}: train first, from a root that reaches it"
            )
        if self._queries is None:
            self._queries = Lane(self._setting, self._book.copy())
        return self._queries

    def _belief(self, site: Site, node: str, belief: Mapping[str, float] | None) -> Floats:
        found = _probabilities({node: 1.0} if belief is None else belief, site.members, "belief's probabilities")
        return found / float(found.sum())

    def decide(
        self,
        node: str,
        state: Mapping[str, float],
        observation: Mapping[str, float] | None = None,
        *,
        belief: Mapping[str, float] | None = None,
        successors: Mapping[str, float] | None = None,
    ) -> Decision:
        """The cuts' decision at any incoming state and any observation of the noise.

        `belief` is over the nodes hidden with this one, after the observation; without it the node is taken as known.
        `successors` replaces the node's transition probabilities, as when they depend on the observation.
        """
        site = self._site(node)
        stage, lane = site.stage, self._lane(site)
        if observation is None and len(site.outcomes.values) == 1:
            observation = dict(zip(site.outcomes.names, site.outcomes.values[0].tolist(), strict=True))
        states = _vector(state, stage.incoming, "incoming state", node)[None]
        observations = _vector(observation or {}, stage.noise, "noise", node)[None]
        if successors is None:
            found = queries.decide(lane, site, states, observations, self._belief(site, node, belief)[None])
        elif site.future is None or site.future.hidden:
            raise InputError(f"node {node!r} has no successors that can be told apart, so none can be weighed anew")
        else:
            weights = _probabilities(successors, list(self.problem.nodes[node].successors), "successors' probabilities")
            found = queries.decide_reweighed(lane, site, states, observations, weights)
        return Decision(
            values=stage.reported(found.columns[0]),
            state={name: float(found.columns[0, at]) for name, at in stage.outgoing.items()},
            objective=float(found.objective[0]),
            future=float(found.future[0]),
            duals={name: float(dual) for name, dual in zip(stage.rows, found.duals[0], strict=True) if name[:1] != "_"},
            marginal_values=dict(zip(stage.incoming, found.marginal_values[0].tolist(), strict=True)),
        )

    def decide_many(self, node: str, states: Floats, observations: Floats, beliefs: Floats | None = None) -> Decisions:
        """`decide` for each row of `states`, `observations` and `beliefs`, which are in the stage's own order."""
        site = self._site(node)
        states, observations = np.asarray(states, float), np.asarray(observations, float)
        count = len(states)
        beliefs = np.tile(self._belief(site, node, None), (count, 1)) if beliefs is None else np.asarray(beliefs, float)
        for name, array, width in (
            ("states", states, len(site.stage.incoming)),
            ("observations", observations, len(site.stage.noise)),
            ("beliefs", beliefs, len(site.members)),
        ):
            if array.shape != (count, width) or not np.isfinite(array).all():
                raise InputError(f"the {name} at node {node!r} must be finite, and of shape {(count, width)}")
        return queries.decide(self._lane(site), site, states, observations, beliefs)

    def learned(self, node: str) -> Learned:
        """The cuts and points of the node's future value, as costs."""
        self._site(node)
        if node not in self.outline.nodes:
            raise InputError(f"node {node!r} has no future value: nothing follows it, or nothing leads to it")
        return self._book.learned(self.outline.nodes[node])

    def future_value(
        self, node: str, states: Floats, belief: Mapping[str, float] | None = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds on what follows the node, at each row of outgoing `states`; infinite where unknown."""
        from cutbank.trainer.sddp.slices import bounds_at

        weights = self._belief(self._site(node), node, belief)
        lower, upper = bounds_at(self.learned(node), np.atleast_2d(np.asarray(states, float)), weights)
        return (lower, upper) if self.problem.sense == "min" else (-upper, -lower)
