"""A lattice of coming periods, laid out as the nodes of a policy graph.

Most models get one node for each regime and period. Where a stage also reads the period before (a shortfall charged at
yesterday's price), the future depends on the very outcome drawn, so there is a node for each pair of outcomes. Those
nodes are light: all that end in the same outcome share their stage and their successors, and so their cuts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.problem import Node, Noise
from cutbank.trainer.modelling.stage import Stage
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.planning import node_names
from cutbank.trainer.planning.model import Model
from cutbank.trainer.risk.measure import RiskMeasure

MOST_NODES = 500_000


@dataclass(frozen=True, eq=False)
class LatticeNode:
    """A part of a period with a future of its own: a regime, or one outcome with its `share` of the regime.

    `seen` is what can be told of it: branches that cannot be told apart have the same text there.
    """

    label: str
    seen: str
    regime: int
    share: float
    noise: Noise


@dataclass(eq=False)
class Level:
    """A coming period. Linking fills in the branches that lead to it, and each of its own branches' successors."""

    when: str
    stage: StageLP
    branches: Sequence[LatticeNode]
    origins: dict[str, LatticeNode] = field(default_factory=dict)
    successors: list[dict[str, float]] = field(default_factory=list)
    regime_risk: RiskMeasure | None = None


def branches_of(noises: Sequence[Noise], kind: str, *, split: bool, hidden: bool) -> list[LatticeNode]:
    """One branch for each regime or, if `split`, for each of its outcomes."""
    branches = []
    for regime, noise in enumerate(noises):
        label = node_names.branch(kind, regime)
        if not split or len(noise.values) == 1:
            branches.append(LatticeNode(label, "" if hidden else label, regime, 1.0, noise))
            continue
        for outcome, share in enumerate(noise.probabilities.tolist()):
            own, alone = f"{label}_outcome{outcome}", Noise(noise.names, noise.values[outcome : outcome + 1])
            branches.append(LatticeNode(own, f"outcome{outcome}" if hidden else own, regime, share, alone))
    return branches


def model_noise(model: Model, names: tuple[str, ...], values: Floats, before: Floats) -> tuple[tuple[str, ...], Floats]:
    """Observations (outcomes, names) as the stages read them, after the remembered values `before` (1, remembers)."""
    if model.remembers:
        names += tuple(f"previous[{name}]" for name in model.remembers)
        values = np.hstack([values, np.broadcast_to(before, (len(values), before.shape[1]))])
    return names, model.adjust(names, values)


class PlanGraph:
    """Collects today's nodes and the links between levels, then makes the nodes."""

    def __init__(
        self, model: Model, discount: float, risk: RiskMeasure | None, regime_risk: RiskMeasure | None, hidden: bool
    ) -> None:
        self._model, self._discount, self._hidden = model, discount, hidden
        self._risk, self._regime_risk = risk, regime_risk
        self._nodes: dict[str, Node] = {}
        self._groups: dict[tuple[str, ...], list[str]] = {}
        self._levels: dict[str, Level] = {}
        self._noises: dict[tuple[bytes, tuple[Noise, ...]], list[Noise]] = {}
        self._relays: dict[str, StageLP] = {}
        self._pairs = 0

    def start(
        self, when: str, stage: StageLP, noise: Noise, sources: Sequence[LatticeNode], rows: Floats, tomorrow: Level
    ) -> tuple[str, ...]:
        """Add a node for each of today's sources, and return their names."""
        today = Level(when, stage, sources)
        self.link(today, rows, tomorrow)
        # On a horizon with a fixed end, `when` is the period, which a label need not repeat.
        names = [source.label if source.label.startswith(when) else f"{when}_{source.label}" for source in sources]
        for name, successors in zip(names, today.successors, strict=True):
            self._nodes[name] = Node(stage, noise, successors, self._risk, today.regime_risk)
        self._groups[(when,)] = names
        return tuple(names)

    def link(self, level: Level, transition: Floats, following: Level) -> None:
        """Lead each branch of `level` to `following`, by the `transition` between their regimes."""
        self._pairs += len(following.branches) * (len(level.branches) if self._model.remembers else 1)
        if self._pairs > MOST_NODES:
            raise InputError(
                f"the plan has more than {MOST_NODES:,} nodes: lower `stages`, or `samples` or `trajectories` under "
                "[process]. A model that reads the period before has a node for each pair of outcomes"
            )
        self._levels[following.when] = following
        regimes = np.array([branch.regime for branch in following.branches])
        shares = np.array([branch.share for branch in following.branches])
        count = transition.shape[1]
        split = len(regimes) > count
        # With one regime there is nothing to weigh, and its outcomes must not be taken for regimes.
        level.regime_risk = None if split and count == 1 else self._regime_risk
        for source in level.branches:
            origin = source.seen if self._model.remembers else ""
            following.origins.setdefault(origin, source)
            names = [_name(following.when, branch.label, origin) for branch in following.branches]
            row = self._discount * transition[source.regime]
            if split and level.regime_risk is not None:
                relays = [_name(following.when, node_names.branch("hmm", regime), origin) for regime in range(count)]
                for regime, relay in enumerate(relays):
                    outcomes = {names[at]: float(shares[at]) for at in np.flatnonzero(regimes == regime)}
                    self._nodes[relay] = Node(self._relay(level.stage), successors=outcomes)
                level.successors.append(dict(zip(relays, row.tolist(), strict=True)))
            else:
                level.successors.append(dict(zip(names, (row[regimes] * shares).tolist(), strict=True)))

    def finish(self) -> tuple[dict[str, Node], list[list[str]]]:
        """All nodes, and the groups that cannot be told apart."""
        # A cycle is laid out in the same order from whichever period it is entered.
        cyclic = all(level.successors for level in self._levels.values())
        for when in sorted(self._levels) if cyclic else self._levels:
            level = self._levels[when]
            for origin, source in level.origins.items():
                for at, (branch, noise) in enumerate(zip(level.branches, self._noise(level, source), strict=True)):
                    name = _name(when, branch.label, origin)
                    self._groups.setdefault((when, branch.seen, origin), []).append(name)
                    self._nodes[name] = (
                        Node(level.stage, noise, level.successors[at], self._risk, level.regime_risk)
                        if level.successors
                        else Node(level.stage, noise)
                    )
        return self._nodes, [group for group in self._groups.values() if self._hidden and len(group) > 1]

    @property
    def relays(self) -> frozenset[str]:
        return frozenset(stage.address for stage in self._relays.values())

    @staticmethod
    def names(level: Level) -> tuple[str, ...]:
        """The first node of each regime."""
        origin = next(iter(level.origins))
        firsts = {branch.regime: branch for branch in reversed(level.branches)}
        return tuple(_name(level.when, firsts[regime].label, origin) for regime in sorted(firsts))

    def _noise(self, level: Level, source: LatticeNode) -> list[Noise]:
        """The noise of each branch as the stage reads it, after `source`."""
        before = source.noise.values[:1, [source.noise.names.index(name) for name in self._model.remembers]]
        noises = tuple(branch.noise for branch in level.branches)
        key = (before.tobytes(), noises)
        if key not in self._noises:
            names, values = model_noise(self._model, noises[0].names, np.vstack([n.values for n in noises]), before)
            ends = np.cumsum([len(noise.values) for noise in noises]).tolist()
            self._noises[key] = [
                Noise(names, values[end - len(noise.values) : end], noise.probabilities)
                for noise, end in zip(noises, ends, strict=True)
            ]
        return self._noises[key]

    def _relay(self, before: StageLP) -> StageLP:
        """A stage that hands on its state unchanged: it stands for a regime, between its draw and its outcome's."""
        if before.address not in self._relays:
            stage = Stage()
            for name, column in before.outgoing.items():
                state = stage.state(name, lower=before.column_lower[column], upper=before.column_upper[column])
                stage.constraint(state.outgoing == state.incoming, f"keep[{name}]")
            self._relays[before.address] = stage.compile()
        return self._relays[before.address]


def _name(when: str, label: str, origin: str) -> str:
    return f"{when}_{label}{node_names.AFTER}{origin}" if origin else f"{when}_{label}"
