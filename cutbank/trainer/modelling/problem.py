"""The one problem type: a policy graph of stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.risk.measure import RiskMeasure

Sense = Literal["min", "max"]


@dataclass(frozen=True, eq=False)
class Noise:
    """A finite distribution: `values` is (outcomes, names), and `probabilities` sums to one."""

    names: tuple[str, ...] = ()
    values: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    probabilities: Floats = field(default_factory=lambda: np.ones(1))


@dataclass(frozen=True, eq=False)
class Node:
    """A stage, the noise seen before it is decided, and what may follow it.

    Probability missing from `successors` is discounting. A successor listed with probability zero is one that an
    ambiguity set may move weight to. `risk` weighs all next outcomes together; `regime_risk` weighs the successors,
    with the outcomes of each averaged. At most one is set, and neither means expectation.
    `noise` may hold more names than the stage reads. A successor's incoming states are among the outgoing ones.
    """

    stage: StageLP
    noise: Noise = field(default_factory=Noise)
    successors: Mapping[str, float] = field(default_factory=dict)
    risk: RiskMeasure | None = None
    regime_risk: RiskMeasure | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A policy graph. `first` gives the root's successors, and `risk` and `regime_risk` apply at the root.

    Each group in `hidden` lists nodes that cannot be told apart; they share one stage.
    Two optional promises, both in the problem's own sense: `slopes` gives for a state the least and the greatest
    derivative of any node's future value, and `bound` is a future value that no node can beat.
    """

    nodes: Mapping[str, Node]
    first: Mapping[str, float]
    initial_state: Mapping[str, float]
    sense: Sense = "min"
    risk: RiskMeasure | None = None
    regime_risk: RiskMeasure | None = None
    hidden: Sequence[Sequence[str]] = ()
    slopes: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    bound: float | None = None

    def __repr__(self) -> str:
        nodes, states = self.nodes.values(), list(self.initial_state)
        named = ", ".join(states[:5]) + (f" and {len(states) - 5} more" if len(states) > 5 else "")
        outcomes = max((len(node.noise.values) for node in nodes), default=0)
        variables = max((len(node.stage.columns) for node in nodes), default=0)
        return (
            f"<Problem to {self.sense}imise over {len(nodes):,} nodes, each of up to {outcomes:,} outcomes and "
            f"{variables:,} variables; states: {named or 'none'}>"
        )
