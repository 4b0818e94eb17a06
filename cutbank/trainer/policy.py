"""A policy: train it, and ask it for bounds and decisions."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cutbank.errors import InputError, UnboundedError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.modelling.checks import check_problem
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.progress import showing
from cutbank.trainer.questions import named_vector, node_name, probabilities, state_rows
from cutbank.trainer.records import Certificate, Checkpoint, Iteration, Journal, Learned, Result, Sample, Status
from cutbank.trainer.sddp import estimates, queries
from cutbank.trainer.sddp.approximation import Approximation, Kind
from cutbank.trainer.sddp.bounds import first_decision, root_bounds
from cutbank.trainer.sddp.checkpoints import Checkpoints
from cutbank.trainer.sddp.cost_to_go import GraphNode
from cutbank.trainer.sddp.curves import ValueFunction
from cutbank.trainer.sddp.floors import prepare
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.queries import Decisions
from cutbank.trainer.sddp.sampled.testing import blind_spot, first_sample, run_test, whole_tree
from cutbank.trainer.sddp.sampled.training import SampledTraining
from cutbank.trainer.sddp.stopping import Stopping
from cutbank.trainer.sddp.subproblem import Side
from cutbank.trainer.sddp.ties import is_tie
from cutbank.trainer.sddp.training import Training
from cutbank.trainer.settings import Settings

if TYPE_CHECKING:
    from cutbank.trainer.sddp.parallel import LearnerPool

FEASIBILITY_ITERATIONS = 300

_log = logging.getLogger("cutbank")


@dataclass(frozen=True)
class Decision:
    """One stage's decision, with every figure in the problem's own sense.

    `values` holds the controls and outgoing states, and `state` the latter alone. `objective` is this stage's, and
    `future` the cuts' bound on all that follows. `duals` gives the derivative of their sum by each constraint's
    right-hand side, and `marginal_values` by each incoming state: for a reservoir, its water value.
    """

    values: dict[str, float]
    state: dict[str, float]
    objective: float
    future: float
    duals: dict[str, float]
    marginal_values: dict[str, float]


def _without_costs(problem: Problem) -> Problem:
    stages = {node.stage: node.stage.with_objective({}) for node in problem.nodes.values()}
    nodes = {name: replace(node, stage=stages[node.stage]) for name, node in problem.nodes.items()}
    return replace(problem, nodes=nodes, slopes={}, bound=None)


class Policy:
    """The cuts and inner points of a problem. With a journal it starts from what is stored, and adds to it."""

    def __init__(self, problem: Problem, settings: Settings | None = None, journal: Journal | None = None) -> None:
        started = time.perf_counter()
        check_problem(problem)
        self.problem = problem
        self.settings = settings or Settings()
        self._context = prepare(problem, self.settings)
        self.outline = self._context.functions.outline()
        self._journal = journal
        stored = journal.resume(self.outline) if journal else Checkpoint()
        self._approximation, self._position = Approximation.of(self.outline.functions, stored.learned), stored.position
        self._queries: Learner | None = None
        self._certified: Result | None = None  # of the approximation as it is
        self.history: list[Iteration] = []  # of the latest training
        self._unchecked = {
            node: stored.unchecked[address]
            for node, address in self.outline.nodes.items()
            if address in stored.unchecked
        }
        self._spent = time.perf_counter() - started  # which the first training counts as its own

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy holds the problem and what was learned, but no solver and no journal."""
        learned = {"_approximation": self._approximation.copy(), "_position": self._position}
        return Policy, (self.problem, self.settings), learned

    def __repr__(self) -> str:
        entries = self._approximation.entries()
        cuts, points = (
            sum(len(each.rows) for each in entries if each.kind is kind) for kind in (Kind.CUTS, Kind.POINTS)
        )
        return f"<Policy of {len(self.problem.nodes):,} nodes, with {cuts:,} cuts and {points:,} inner points>"

    def certify(self, sample: Sample | None = None) -> Result:
        """The bounds and the first decision from what is known now. The same cuts and points give the same bits.

        Under the sampled certificate this tests the policy: anew, or on the `sample` of an earlier result.
        """
        started, learner = time.perf_counter(), Learner(self._context, self._approximation)
        verdict = None
        if self._context.settings.bounds == "sampled":
            verdict = run_test(learner, sample or first_sample(learner, self._position))
        return self._conclude(learner, verdict, started)

    def _conclude(self, learner: Learner, verdict: tuple[Sample, float] | None, started: float) -> Result:
        bracket = root_bounds(learner)
        if bracket.crossed:
            if not self._approximation.assumed_slope:
                raise self._context.crossed(bracket.lower, bracket.upper, "the root")
            bracket = bracket._replace(upper=math.inf)  # the estimate was too low, and training will raise it
        decision, state = first_decision(learner, bracket) or (None, None)
        if learner.timed_out:  # the next search might end at a dearer decision
            bracket = bracket._replace(upper=math.inf)
        elif verdict and math.isfinite(bracket.lower):
            bracket = bracket._replace(upper=verdict[1])
            if bracket.crossed and self._context.graph.later_integers:
                raise self._context.crossed(bracket.lower, bracket.upper, "the root")
            bracket = bracket._replace(upper=max(bracket.lower, bracket.upper))
        solves, handovers = learner.counts()
        certificate, reason = (
            self._certificate(learner, sampled=bool(verdict)) if bracket.upper < math.inf else (None, None)
        )
        self._certified = Result(
            *bracket.in_sense(self._context.graph.sign),
            gap=bracket.gap,
            certificate=certificate,
            status="converged" if bracket.closed(self.settings.gap) else "iteration_limit",
            iterations=0,
            lp_solves=solves,
            seconds=time.perf_counter() - started,
            decision=decision,
            state=state,
            handovers=handovers,
            reason=reason,
            confidence=self.settings.confidence if certificate == "statistical" else None,
            sample=verdict[0] if verdict else None,
            relaxed=self._context.graph.relaxed,
        )
        return self._certified

    def _certificate(self, learner: Learner, *, sampled: bool) -> tuple[Certificate, str | None]:
        """How far the inner bound can be trusted, and why no further."""
        if sampled and self._context.graph.later_integers and whole_tree(self._context):
            return "statistical" if self.settings.bounds == "sampled" else "proven", None
        if sampled:
            reason = blind_spot(learner)
            return "estimated" if reason else "statistical", reason
        if self._approximation.assumed_slope:
            return "estimated", estimates.reason(self._context, self._approximation)
        return "proven", None

    def ties_with(self, decision: Mapping[str, float]) -> bool:
        """Whether a first decision is as good as the one that `certify` gives, by the same cuts or points."""
        result = self._certified or self.certify()
        learner = Learner(self._context, self._approximation.copy())
        return result.decision is not None and is_tie(
            learner, Side.INNER if result.certificate and not result.sample else Side.OUTER, decision
        )

    def train(
        self,
        progress: Callable[[Iteration], None] | bool | None = None,
        stop: Callable[[], bool] | None = None,
        warm_start: Mapping[str, Learned] | None = None,
        crew: "LearnerPool | None" = None,
    ) -> Result:
        """Train until the gap is closed, a limit is reached or `stop()` is true. A later call goes on from there.

        `progress` is called after each iteration; True shows a bar.
        `warm_start` gives, by node, what an older policy learned at the like node. Its useful states come first.
        """
        Resolver.load(self.settings.solver)  # now, so that compiling is no part of training or of its time limit
        kind = SampledTraining if self._context.settings.bounds == "sampled" else Training
        stopping, self._spent = Stopping(self.settings, stop or (lambda: False), self._spent), 0.0
        training = kind(self._context, self._approximation, Checkpoints(self._journal, self._position), stopping)
        try:
            with showing(progress, self.settings) as shown:
                result, status = self._run(training, shown, {**(warm_start or {}), **self._unchecked}, crew)
        except UnboundedError as error:
            raise self._if_feasible(error) from None
        if result.reason:
            _log.warning("The inner bound is estimated, not proven: %s.", result.reason)
        if gave_up := status != "converged" and training.stopping.reason:
            _log.warning("Training stops with the gap open: %s.", gave_up)
        elif status in ("time_limit", "iteration_limit") and self._sampling_would_help(result):
            _log.warning(
                "The proven gap closes slowly with this many states, though the policy may be good already. "
                'bounds = "auto" measures it by sampling instead.'
            )
        solves, handovers = training.team.counts()
        return replace(
            result,
            status=status,
            iterations=training.stopping.iterations,
            lp_solves=result.lp_solves + solves,
            handovers=result.handovers + handovers,
            seconds=training.stopping.seconds(),
            reason=gave_up or result.reason,
        )

    def _run(
        self,
        training: Training,
        progress: Callable[[Iteration], None] | None,
        old: Mapping[str, Learned],
        crew: "LearnerPool | None",
    ) -> tuple[Result, Status]:
        def certified() -> bool:
            self._approximation = training.team.lead.approximation
            return self.certify().status == "converged"

        def note(iteration: Iteration) -> None:
            self.history.append(iteration)
            if progress:
                progress(iteration)

        status: Status = "interrupted"  # unless it returns
        self.history = []
        try:
            closed = self._context.settings.bounds != "sampled" and certified()  # a test is part of training
            self._certified = self._certified if closed else None
            status = "converged" if closed else training.run(certified, note, old, crew)
        finally:
            self._approximation, self._position = training.team.lead.approximation, training.checkpoints.position
            self._queries, self._certified = None, self._certified if status == "converged" else None
        result = self._certified or self._conclude(
            Learner(self._context, self._approximation), training.verdict, time.perf_counter()
        )
        return result, result.status if "converged" in (status, result.status) else status

    def _sampling_would_help(self, result: Result) -> bool:
        wide = result.gap is None or result.gap > max(2 * self.settings.gap, 0.01)
        return wide and self._context.settings.bounds == "both" and not self._context.graph.suits_inner_bound()

    def _if_feasible(self, error: UnboundedError) -> UnboundedError:
        """A ray makes the problem unbounded only if some policy is feasible. If none is, that error is raised."""
        settings = Settings(iterations=FEASIBILITY_ITERATIONS, time_limit=self.settings.time_limit, threads=1)
        if Policy(_without_costs(self.problem), settings).train().certificate == "proven":
            return error
        return UnboundedError(f"if any policy is feasible, which could not be settled, {error}")

    def _find(self, node: object) -> tuple[str, GraphNode]:
        name = node_name(node, self.problem.nodes)
        return name, self._context.graph.nodes[name]

    def _learner(self, graph_node: GraphNode) -> Learner:
        """A learner on a copy of the approximation, so that asking changes neither the policy nor the store."""
        after, approximation = graph_node.cost_to_go, self._approximation
        if after and not (
            after.address in self.outline.functions
            and any(approximation.table(after.address, kind).size for kind in (Kind.CUTS, Kind.FEASIBILITY))
        ):
            raise InputError(
                f"nothing is known of what follows node {graph_node.members[0]!r}: "
                "train first, from a root that reaches it"
            )
        if self._queries is None:
            self._queries = Learner(self._context, approximation.copy())
        return self._queries

    def _follows_points(self) -> bool:
        """The inner LP's decisions stay feasible and within the upper bound. With the gap open, cuts decide better."""
        if self._context.settings.bounds != "both":
            return False
        result = self._certified or self.certify()
        return result.certificate == "proven" and (result.status == "converged" or self._approximation.restricted)

    def _belief(self, graph_node: GraphNode, node: str, belief: Mapping[str, float] | None) -> Floats:
        found = probabilities({node: 1.0} if belief is None else belief, graph_node.members, "belief's probabilities")
        return found / float(found.sum())

    def decide(
        self,
        node: object,
        state: Mapping[str, Any],
        observation: Mapping[str, float] | None = None,
        *,
        belief: Mapping[str, float] | None = None,
        successors: Mapping[str, float] | None = None,
    ) -> Decision:
        """The policy's decision at any incoming state and any observation of the noise.

        `belief` is over the nodes hidden with this one, after the observation; without it the node is taken as known.
        `successors` replaces the node's transition probabilities, as when they depend on the observation.
        """
        name, graph_node = self._find(node)
        stage, learner = graph_node.stage, self._learner(graph_node)
        if observation is None and len(graph_node.outcomes.values) == 1:
            observation = dict(zip(graph_node.outcomes.names, graph_node.outcomes.values[0].tolist(), strict=True))
        states = named_vector(state, stage.incoming, "incoming state", name)[None]
        observations = named_vector(observation or {}, stage.noise, "noise", name)[None]
        own = self.problem.nodes[name].successors
        weights = None if successors is None else probabilities(successors, list(own), "successors' probabilities")
        if weights is None or np.allclose(weights, list(own.values()), rtol=1e-12, atol=0):
            beliefs = self._belief(graph_node, name, belief)[None]
            inner = self._follows_points()
            found = queries.decide(learner, graph_node, states, observations, beliefs, inner, agreeing=True)
        elif graph_node.cost_to_go is None or graph_node.cost_to_go.hidden:
            raise InputError(f"node {name!r} has no successors that can be told apart, so none can be weighed anew")
        else:
            found = queries.decide_reweighed(learner, graph_node, states, observations, weights)
        return Decision(
            values=stage.reported(found.columns[0]),
            state={name: float(found.columns[0, at]) for name, at in stage.outgoing.items()},
            objective=float(found.objective[0]),
            future=float(found.future[0]),
            duals={name: float(dual) for name, dual in zip(stage.rows, found.duals[0], strict=True) if name[:1] != "_"},
            marginal_values=dict(zip(stage.incoming, found.marginal_values[0].tolist(), strict=True)),
        )

    def decide_many(
        self, node: object, states: Floats, observations: Floats, beliefs: Floats | None = None, *, prices: bool = True
    ) -> Decisions:
        """`decide` for each row of `states`, `observations` and `beliefs`, which are in the stage's own order."""
        name, graph_node = self._find(node)
        states, observations = np.asarray(states, float), np.asarray(observations, float)
        count = len(states)
        if beliefs is None:
            beliefs = np.tile(self._belief(graph_node, name, None), (count, 1))
        beliefs = np.asarray(beliefs, float)
        for kind, array, width in (
            ("states", states, len(graph_node.stage.incoming)),
            ("observations", observations, len(graph_node.stage.noise)),
            ("beliefs", beliefs, len(graph_node.members)),
        ):
            if array.shape != (count, width) or not np.isfinite(array).all():
                raise InputError(f"the {kind} at node {name!r} must be finite, and of shape {(count, width)}")
        learner = self._learner(graph_node)
        return queries.decide(learner, graph_node, states, observations, beliefs, self._follows_points(), prices)

    def first_belief(self, node: str) -> dict[str, float]:
        """The root's probabilities of a first node and of those hidden with it."""
        return {name: self.problem.first.get(name, 0.0) for name in self._find(node)[1].members}

    def value_function(self, node: str | None = None) -> ValueFunction | None:
        """What follows a first node, on a copy of the cuts and points. None if nothing does."""
        name, graph_node = self._find(next(iter(self.problem.first)) if node is None else node)
        belief, learner = (
            self._belief(graph_node, name, self.first_belief(name)),
            Learner(self._context, self._approximation.copy()),
        )
        return ValueFunction(learner, graph_node, belief) if graph_node.cost_to_go else None

    def learned(self, node: object) -> Learned:
        """The cuts and points of the node's future value, as costs."""
        name, _ = self._find(node)
        if name not in self.outline.nodes:
            raise InputError(f"node {name!r} has no future value: nothing follows it, or nothing leads to it")
        return self._approximation.learned(self.outline.nodes[name])

    def future_value(
        self, node: object, states: Any, belief: Mapping[str, float] | None = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds on what follows the node, at outgoing `states`; infinite where unknown.

        They are a dict or a DataFrame by state name, a list of dicts, or rows in the order that the node declares them.
        """
        from cutbank.trainer.sddp.slices import bounds_at

        name, graph_node = self._find(node)
        learned, variables = self.learned(name), self.outline.functions[self.outline.nodes[name]].variables
        rows = state_rows(states, list(graph_node.stage.outgoing), variables, name)
        lower, upper = bounds_at(learned, rows, self._belief(graph_node, name, belief))
        if graph_node.cost_to_go and (domain := graph_node.cost_to_go.domain):
            lower[~domain.holds(rows)] = -np.inf
        return (lower, upper) if self.problem.sense == "min" else (-upper, -lower)
