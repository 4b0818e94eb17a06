"""Every function that a problem learns: costs-to-go, the parts of multi-cut costs-to-go, and risk limits."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cutbank.errors import ModelError
from cutbank.trainer.arrays import digest
from cutbank.trainer.modelling.stage_lp import RiskLimit, StageLP
from cutbank.trainer.records import Outline, Signature
from cutbank.trainer.risk.measure import LinearForm
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.graph import Graph
from cutbank.trainer.sddp.limits import TailRisk
from cutbank.trainer.settings import CutForm

FEW_REGIMES = 8
"""Up to this many, `auto` gives each regime its own cuts. With more parts the larger LP costs more than it gains."""


@dataclass(frozen=True, eq=False)
class Parts:
    """The multi-cut form of a future: a function for each part, joined by the measure's dual or by weight cuts."""

    addresses: list[str]
    dual: LinearForm | None
    weights: str  # the address of the measure itself, as a function of the parts' values

    @property
    def fed(self) -> list[str]:
        """The functions whose cuts an LP takes, in order."""
        return self.addresses + [self.weights] * (self.dual is None)


def _parts(cost_to_go: CostToGo, form: CutForm, duals: dict[str, LinearForm | None]) -> Parts | None:
    """Hidden costs-to-go keep single cuts: a part's belief would have to be a variable. `duals` is a cache."""
    if form == "single" or cost_to_go.hidden:
        return None
    if form == "auto" and not (cost_to_go.by_regime and 1 < len(cost_to_go.children) <= FEW_REGIMES):
        return None
    nominal = cost_to_go.distribution[0]
    weights = digest("weights", cost_to_go.risk.spec if cost_to_go.risk else None, cost_to_go.distribution)
    dual: LinearForm | None = None
    if cost_to_go.risk is None:
        dual = LinearForm(nominal, sparse.csr_array((0, len(nominal))), np.zeros(0))
    elif form != "multi":
        dual = duals[weights] = duals.get(weights) or cost_to_go.risk.linear_form(*cost_to_go.distribution)
        if dual is None and form == "dual":
            raise ModelError(
                f'{cost_to_go.risk.spec} is not polyhedral, so it has no "dual" cuts: use "single" or "multi"'
            )
    domain = [cost_to_go.domain.address] if cost_to_go.domain else []
    addresses = [
        digest("part", cost_to_go.variables, child.node.address, child.outcomes.address, outcome, *domain)
        for child in cost_to_go.children
        for outcome in ([None] if cost_to_go.by_regime else range(len(child.outcomes.values)))
    ]
    return Parts(addresses, dual, weights)


class Functions:
    def __init__(self, graph: Graph, form: CutForm) -> None:
        self._graph = graph
        self._risks: dict[tuple[RiskLimit, CostToGo], TailRisk] = {}
        duals: dict[str, LinearForm | None] = {}
        self.parts = {each: parts for each in graph.costs_to_go.values() if (parts := _parts(each, form, duals))}
        self.signatures = {
            address: Signature(each.variables, each.members) for address, each in graph.costs_to_go.items()
        }
        for cost_to_go, parts in self.parts.items():
            self.signatures.update(dict.fromkeys(parts.addresses, Signature(cost_to_go.variables)))
            self.signatures[parts.weights] = Signature(tuple(f"part {at}" for at in range(len(parts.addresses))))
        self.tail_risks = {
            risk.address: risk
            for cost_to_go in graph.costs_to_go.values()
            for node in cost_to_go.parents
            for _, risk in self.limits(node.stage, cost_to_go)
        }
        self.signatures.update({address: risk.signature for address, risk in self.tail_risks.items()})

    def limits(self, stage: StageLP, cost_to_go: CostToGo | None) -> list[tuple[RiskLimit, TailRisk]]:
        """A stage's risk limits with their functions. Where nothing follows there is no next loss to limit."""
        if cost_to_go is None:
            return []
        for limit in stage.risk_limits:
            if (limit, cost_to_go) not in self._risks:
                self._risks[limit, cost_to_go] = TailRisk(limit, cost_to_go)
        return [(limit, self._risks[limit, cost_to_go]) for limit in stage.risk_limits]

    def forget(self, cost_to_go: CostToGo) -> None:
        self._risks = {key: risk for key, risk in self._risks.items() if key[1] is not cost_to_go}

    def outline(self) -> Outline:
        graph = self._graph
        first = [child.node.cost_to_go for child in graph.root.children if child.node.cost_to_go]
        after = {child.node.address for cost_to_go in first for child in cost_to_go.children}
        measures = {cost_to_go.risk.spec for cost_to_go in first if cost_to_go.risk}
        nodes = {
            name: node
            for name, node in graph.nodes.items()
            if node.cost_to_go and node.cost_to_go.address in graph.costs_to_go
        }
        return Outline(
            address=digest(graph.problem.sense, sorted(after), sorted(measures)),
            sense=graph.problem.sense,
            functions=dict(self.signatures),
            nodes={name: node.cost_to_go.address for name, node in nodes.items() if node.cost_to_go},
            beliefs={name: node.members for name, node in nodes.items() if len(node.members) > 1},
        )
