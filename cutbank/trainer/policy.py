"""A policy: train it, and ask it for bounds and decisions."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.checks import check_problem
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.records import Checkpoint, Iteration, Journal, Learned, Result, Status
from cutbank.trainer.sddp import queries
from cutbank.trainer.sddp.approximation import Approximation
from cutbank.trainer.sddp.bounds import first_decision, root_bounds
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.graph import Graph, GraphNode
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.queries import Decisions
from cutbank.trainer.sddp.training import Training
from cutbank.trainer.settings import Settings

if TYPE_CHECKING:
    from cutbank.trainer.sddp.parallel import LearnerPool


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
        self._context = Context(Graph(problem), self.settings)
        self.outline = self._context.functions.outline()
        self._journal = journal
        stored = journal.resume(self.outline) if journal else Checkpoint()
        self._approximation, self._position = Approximation.of(self.outline.functions, stored.learned), stored.position
        self._queries: Learner | None = None
        self._unchecked = {
            node: stored.unchecked[address]
            for node, address in self.outline.nodes.items()
            if address in stored.unchecked
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy holds the problem and what was learned, but no solver and no journal."""
        learned = {"_approximation": self._approximation.copy(), "_position": self._position}
        return Policy, (self.problem, self.settings), learned

    def certify(self) -> Result:
        """The bounds and the first decision from what is known now. The same cuts and points give the same bits."""
        started, learner = time.perf_counter(), Learner(self._context, self._approximation)
        bracket = root_bounds(learner)
        if bracket.crossed:
            if not self._approximation.assumed_slope:
                raise self._context.crossed(bracket.lower, bracket.upper, "the root")
            bracket = bracket._replace(upper=math.inf)  # the estimate was too low, and training will raise it
        decision, state = first_decision(learner, bracket) or (None, None)
        solves, handovers = learner.counts()
        return Result(
            *bracket.in_sense(self._context.graph.sign),
            gap=bracket.gap,
            certificate=None
            if math.isinf(bracket.upper)
            else "estimated"
            if self._approximation.assumed_slope
            else "proven",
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
        crew: "LearnerPool | None" = None,
    ) -> Result:
        """Train until the gap is closed, a limit is reached or `stop()` is true. A later call goes on from there.

        `warm_start` gives, by node, what an older policy learned at the like node. Its useful states come first.
        """
        self._context.load_solver()
        training = Training(self._context, self._approximation, self._journal, self._position, stop or (lambda: False))
        result = self.certify()

        def closed() -> bool:
            self._approximation = training.learner.approximation
            return self.certify().status == "converged"

        status: Status = result.status
        if status != "converged":
            try:
                status = training.run(
                    closed, progress or (lambda _: None), {**(warm_start or {}), **self._unchecked}, crew
                )
            finally:
                self._approximation, self._position, self._queries = (
                    training.learner.approximation,
                    training.position,
                    None,
                )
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

    def _graph_node(self, node: str) -> GraphNode:
        if node not in self._context.graph.nodes:
            raise InputError(f"there is no node {node!r}; the first ones are {', '.join(list(self.problem.nodes)[:8])}")
        return self._context.graph.nodes[node]

    def _learner(self, graph_node: GraphNode) -> Learner:
        """A learner on a copy of the approximation, so that asking changes neither the policy nor the store."""
        if graph_node.cost_to_go and not (
            graph_node.cost_to_go.address in self.outline.functions
            and len(self.learned(graph_node.members[0]).cuts.slope)
        ):
            raise InputError(
                f"nothing is known of what follows node {graph_node.members[0]!r}: "
                "train first, from a root that reaches it"
            )
        if self._queries is None:
            self._queries = Learner(self._context, self._approximation.copy())
        return self._queries

    def _belief(self, graph_node: GraphNode, node: str, belief: Mapping[str, float] | None) -> Floats:
        found = _probabilities({node: 1.0} if belief is None else belief, graph_node.members, "belief's probabilities")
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
        graph_node = self._graph_node(node)
        stage, learner = graph_node.stage, self._learner(graph_node)
        if observation is None and len(graph_node.outcomes.values) == 1:
            observation = dict(zip(graph_node.outcomes.names, graph_node.outcomes.values[0].tolist(), strict=True))
        states = _vector(state, stage.incoming, "incoming state", node)[None]
        observations = _vector(observation or {}, stage.noise, "noise", node)[None]
        if successors is None:
            found = queries.decide(
                learner, graph_node, states, observations, self._belief(graph_node, node, belief)[None]
            )
        elif graph_node.cost_to_go is None or graph_node.cost_to_go.hidden:
            raise InputError(f"node {node!r} has no successors that can be told apart, so none can be weighed anew")
        else:
            weights = _probabilities(successors, list(self.problem.nodes[node].successors), "successors' probabilities")
            found = queries.decide_reweighed(learner, graph_node, states, observations, weights)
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
        graph_node = self._graph_node(node)
        states, observations = np.asarray(states, float), np.asarray(observations, float)
        count = len(states)
        beliefs = (
            np.tile(self._belief(graph_node, node, None), (count, 1)) if beliefs is None else np.asarray(beliefs, float)
        )
        for name, array, width in (
            ("states", states, len(graph_node.stage.incoming)),
            ("observations", observations, len(graph_node.stage.noise)),
            ("beliefs", beliefs, len(graph_node.members)),
        ):
            if array.shape != (count, width) or not np.isfinite(array).all():
                raise InputError(f"the {name} at node {node!r} must be finite, and of shape {(count, width)}")
        return queries.decide(self._learner(graph_node), graph_node, states, observations, beliefs)

    def learned(self, node: str) -> Learned:
        """The cuts and points of the node's future value, as costs."""
        self._graph_node(node)
        if node not in self.outline.nodes:
            raise InputError(f"node {node!r} has no future value: nothing follows it, or nothing leads to it")
        return self._approximation.learned(self.outline.nodes[node])

    def future_value(
        self, node: str, states: Floats, belief: Mapping[str, float] | None = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds on what follows the node, at each row of outgoing `states`; infinite where unknown."""
        from cutbank.trainer.sddp.slices import bounds_at

        weights = self._belief(self._graph_node(node), node, belief)
        lower, upper = bounds_at(self.learned(node), np.atleast_2d(np.asarray(states, float)), weights)
        return (lower, upper) if self.problem.sense == "min" else (-upper, -lower)
