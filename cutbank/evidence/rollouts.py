"""A period's trained policy, followed along paths of observations to the end of its plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cutbank.config.project import Config
from cutbank.errors import CutbankError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.memory_journal import MemoryJournal
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Plan, Planner
from cutbank.trainer.planning.plan_graph import model_noise
from cutbank.trainer.policy import Policy
from cutbank.trainer.processes.kernel import KernelProcess
from cutbank.trainer.processes.markov import MarkovLattice
from cutbank.trainer.processes.process import Layer, Process
from cutbank.trainer.records import Result
from cutbank.trainer.settings import Settings


@dataclass(frozen=True, eq=False)
class Trained:
    """A plan with its policy's cuts in `journal`. `belief` is today's."""

    planner: Planner
    process: Process
    belief: Floats
    situation: Situation
    plan: Plan
    settings: Settings
    journal: MemoryJournal
    result: Result

    @property
    def steps(self) -> int:
        """The periods after today in the plan, or in one round of a periodic one."""
        return len(self.plan.nodes) - 1

    def rollout(self, periods: Sequence[str], values: Floats, regimes: Integers | None = None) -> "Rollout":
        """The job of following `values` (paths, periods, the fit's names). With `regimes` the policy is told them."""
        model, known, drawn = self.planner.model, self.plan.known, values
        names = self.process.fit.names + known.names
        if known.names:
            taken = [known.values[self.plan.layer_at(step)] for step in range(len(periods))]
            values = np.concatenate([values, np.tile(taken, (len(values), 1, 1))], axis=2)
        remembered = [names.index(name) for name in model.remembers]
        today = np.array([self.situation.observation[name] for name in model.remembers])
        before = np.concatenate([np.tile(today, (len(values), 1, 1)), values[:, :-1, remembered]], axis=1)
        rows = values.shape[0] * values.shape[1]
        # The stages' noise is worked out here, so that a worker needs nothing of the model but its arrays.
        read, noise = model_noise(
            model, names, values.reshape(rows, len(names)), before[:, : len(periods)].reshape(rows, len(remembered))
        )
        return Rollout(
            self.plan,
            self.process,
            self.belief,
            replace(self.settings, threads=1),
            self.journal,
            self.result,
            tuple(model.initial_state),
            tuple(periods),
            drawn,
            regimes,
            read,
            noise.reshape(*values.shape[:2], len(read)),
        )


def train(
    config: Config,
    planner: Planner,
    process: Process,
    belief: Floats,
    situation: Situation,
    journal: MemoryJournal,
    stop: Callable[[], bool] | None = None,
) -> Trained:
    """Plan the period and train while its gap is open. Nothing is stored."""
    plan, settings = planner.plan(process, belief, situation), config.training.settings(config.seed)
    result = Policy(plan.problem, settings, journal).train(stop=stop)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.decision is None or result.state is None:
        raise CutbankError(f"training for {situation.period} ended ({result.status}) with no feasible decision")
    return Trained(planner, process, belief, situation, plan, settings, journal, result)


@dataclass(frozen=True, eq=False)
class Rollout:
    """A job. It returns each stage's objective (paths, 1 + periods) and outgoing states (the same, states).

    Today comes first, and a state that a stage does not hand on is NaN.
    """

    plan: Plan
    process: Process
    belief: Floats
    settings: Settings
    journal: MemoryJournal
    result: Result
    states: tuple[str, ...]
    periods: tuple[str, ...]
    values: Floats
    regimes: Integers | None
    noise_names: tuple[str, ...]
    noise: Floats

    def __call__(self) -> tuple[Floats, Floats]:
        policy, paths = Policy(self.plan.problem, self.settings, self.journal), len(self.values)
        objectives = np.empty((paths, 1 + len(self.periods)))
        states = np.full((*objectives.shape, len(self.states)), np.nan)
        objectives[:, 0] = self._today()
        states[:, 0] = [(self.result.state or {}).get(name, np.nan) for name in self.states]
        beliefs = np.tile(self.belief, (paths, 1))
        lattice = self.plan.lattice
        assert lattice is not None
        lags = np.tile(() if lattice.lags is None else lattice.lags, (paths, 1))
        for step in range(len(self.periods)):
            beliefs, nodes, weights = self._locate(step, beliefs)
            names, held, seen = self.states, states[:, step], self.noise[:, step].copy()
            if (recursion := lattice.layers[self.plan.layer_at(step)].recursion) is not None:
                values, names, held = self.values[:, step], names + recursion.lags.states, np.hstack([held, lags])
                seen[:, : values.shape[1]], lags = recursion.outcomes(lags, values), recursion.advance(lags, values)
            for node in dict.fromkeys(nodes):
                at = np.flatnonzero(np.array(nodes) == node)
                stage = self.plan.problem.nodes[node].stage
                incoming = held[at][:, [names.index(name) for name in stage.incoming]]
                noise = seen[at][:, [self.noise_names.index(name) for name in stage.noise]]
                objectives[at, step + 1], outgoing = _decide(
                    policy, node, incoming, noise, beliefs[at], None if weights is None else weights[at]
                )
                for name, column in zip(stage.outgoing, outgoing.T, strict=True):
                    if name in self.states:
                        states[at, step + 1, self.states.index(name)] = column
        return objectives, states

    def _today(self) -> float:
        problem = self.plan.problem
        node, decision = problem.nodes[self.plan.nodes[0][0]], self.result.decision or {}
        point = [decision.get(name, 0.0) for name in node.stage.columns]
        point += [problem.initial_state[name] for name in node.stage.incoming]
        return float((node.stage.coefficients(node.noise.values[0]) @ np.array([*point, 1.0]))[-1])

    def _locate(self, step: int, beliefs: Floats) -> tuple[Floats, list[str], Floats | None]:
        """Each path's belief and node, and its own weights on the next regimes where they are not that node's."""
        lattice, process, values = self.plan.lattice, self.process, self.values[:, step]
        assert lattice is not None
        level = self.plan.layer_at(step)
        layer, following = lattice.layers[level], next(iter(lattice.layers[level + 1 :]), None)
        weights = None
        if self.regimes is not None and not lattice.hidden:
            regimes = self.regimes[:, step]
        elif len(layer.noises) == 1:
            regimes = np.zeros(len(values), dtype=np.int64)
        elif isinstance(process, MarkovLattice):
            regimes = process.nearest(self.belief, self.periods[step], values)
        elif isinstance(process, KernelProcess):
            regimes = _nearest(values, np.vstack([noise.values[:1] for noise in layer.noises]))
            if following is not None:
                seasonal = process.fit.spec.seasons != "none"
                weights = self._updated(step, beliefs) if seasonal else process.weights(following.season, values)
        else:
            beliefs = self._updated(step, beliefs)
            regimes = beliefs.argmax(axis=1)
            if following is not None and process.fit.spec.belief == "posterior":
                weights = beliefs @ following.transition
        return beliefs, self._nodes(self.plan.nodes[level + 1], layer, regimes, values), weights

    def _updated(self, step: int, beliefs: Floats) -> Floats:
        seen = (dict(zip(self.process.fit.names, row, strict=True)) for row in self.values[:, step].tolist())
        period = self.periods[step]
        return np.array([self.process.update(old, period, row) for old, row in zip(beliefs, seen, strict=True)])

    @staticmethod
    def _nodes(names: Sequence[str], layer: Layer, regimes: Integers, values: Floats) -> list[str]:
        """A model that reads the period before has a node for each outcome, of which the nearest serves."""
        nodes = [names[regime] for regime in regimes]
        for path, (node, regime) in enumerate(zip(nodes, regimes, strict=True)):
            if "_outcome0_" in node.partition("_after_")[0] + "_":
                outcome = _nearest(values[[path]], layer.noises[regime].values)[0]
                nodes[path] = node.replace("_outcome0", f"_outcome{outcome}", 1)
        return nodes


def _nearest(rows: Floats, anchors: Floats) -> Integers:
    spread = anchors.std(axis=0)
    apart = (rows[:, None] - anchors) / np.where(spread > 0, spread, 1.0)
    nearest: Integers = (apart**2).sum(axis=2).argmin(axis=1)
    return nearest


def _decide(
    policy: Policy, node: str, incoming: Floats, noise: Floats, beliefs: Floats, weights: Floats | None
) -> tuple[Floats, Floats]:
    """The objectives and outgoing states of some paths at one node."""
    stage, successors = policy.problem.nodes[node].stage, policy.problem.nodes[node].successors
    if weights is None or len(successors) != weights.shape[1]:
        found = policy.decide_many(node, incoming, noise, beliefs if policy.outline.beliefs.get(node) else None)
        return found.objective, found.columns[:, list(stage.outgoing.values())]
    discount = sum(successors.values())
    decisions = [
        policy.decide(
            node,
            dict(zip(stage.incoming, state, strict=True)),
            dict(zip(stage.noise, seen, strict=True)),
            successors=dict(zip(successors, discount * row, strict=True)),
        )
        for state, seen, row in zip(incoming, noise, weights, strict=True)
    ]
    return np.array([each.objective for each in decisions]), np.array([[*each.state.values()] for each in decisions])
