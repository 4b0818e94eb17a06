"""Every function that a problem learns: futures, the parts of multi-cut futures, and risk limits."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cutbank.errors import ModelError
from cutbank.trainer.arrays import digest
from cutbank.trainer.records import Outline, Signature
from cutbank.trainer.risk.measure import LinearForm
from cutbank.trainer.sddp.graph import Future, Graph
from cutbank.trainer.sddp.limits import TailRisk
from cutbank.trainer.settings import CutForm
from cutbank.trainer.stage_lp import RiskLimit, StageLP

FEW_REGIMES = 8
"""Up to this many, `auto` gives each regime its own cuts. With more parts the larger LP costs more than it gains."""


@dataclass(frozen=True, eq=False)
class Parts:
    """The multi-cut form of a future: a function for each part, joined by the measure's dual or by weight cuts."""

    addresses: list[str]
    dual: LinearForm | None
    weights: str  # the address of the measure itself, as a function of the parts' values


def _parts(future: Future, form: CutForm) -> Parts | None:
    """Hidden futures keep single cuts: a part's belief would have to be a variable."""
    if form == "single" or future.hidden:
        return None
    if form == "auto" and not (future.by_regime and 1 < len(future.children) <= FEW_REGIMES):
        return None
    nominal = future.distribution[0]
    dual: LinearForm | None = LinearForm(nominal, sparse.csr_array((0, len(nominal))), np.zeros(0))
    if future.risk is not None:
        dual = None if form == "multi" else future.risk.linear_form(*future.distribution)
        if dual is None and form == "dual":
            raise ModelError(f'{future.risk.spec} is not polyhedral, so it has no "dual" cuts: use "single" or "multi"')
    addresses = [
        digest("part", future.variables, child.site.address, child.outcomes.address, outcome)
        for child in future.children
        for outcome in ([None] if future.by_regime else range(len(child.outcomes.values)))
    ]
    return Parts(addresses, dual, digest("weights", future.risk.spec if future.risk else None, future.distribution))


class Functions:
    def __init__(self, graph: Graph, form: CutForm) -> None:
        self._graph = graph
        self._risks: dict[tuple[RiskLimit, Future], TailRisk] = {}
        self.parts = {future: parts for future in graph.futures.values() if (parts := _parts(future, form))}
        self.signatures = {address: Signature(each.variables, each.members) for address, each in graph.futures.items()}
        for future, parts in self.parts.items():
            self.signatures.update(dict.fromkeys(parts.addresses, Signature(future.variables)))
            self.signatures[parts.weights] = Signature(tuple(f"part {at}" for at in range(len(parts.addresses))))
        self.tail_risks = {
            risk.address: risk
            for future in graph.futures.values()
            for site in future.parents
            for _, risk in self.limits(site.stage, future)
        }
        self.signatures.update({address: risk.signature for address, risk in self.tail_risks.items()})

    def limits(self, stage: StageLP, future: Future | None) -> list[tuple[RiskLimit, TailRisk]]:
        """A stage's risk limits with their functions. Where nothing follows there is no next loss to limit."""
        if future is None:
            return []
        for limit in stage.risk_limits:
            if (limit, future) not in self._risks:
                self._risks[limit, future] = TailRisk(limit, future)
        return [(limit, self._risks[limit, future]) for limit in stage.risk_limits]

    def outline(self) -> Outline:
        graph = self._graph
        first = [child.site.future for child in graph.root.children if child.site.future]
        after = {child.site.address for future in first for child in future.children}
        measures = {future.risk.spec for future in first if future.risk}
        sites = {
            name: site for name, site in graph.sites.items() if site.future and site.future.address in graph.futures
        }
        return Outline(
            address=digest(graph.problem.sense, sorted(after), sorted(measures)),
            sense=graph.problem.sense,
            functions=dict(self.signatures),
            nodes={name: site.future.address for name, site in sites.items() if site.future},
            beliefs={name: site.members for name, site in sites.items() if len(site.members) > 1},
        )
