"""What every learner shares and none changes."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cutbank.errors import CutbankError, ModelError, SolverError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.forms import Functions
from cutbank.trainer.sddp.graph import Graph
from cutbank.trainer.sddp.scaling import Scales
from cutbank.trainer.settings import Settings


class Floor(NamedTuple):
    """A constant that a cost-to-go is not below, within a box of states."""

    value: Floats  # under each member
    box: Floats


@dataclass(frozen=True, eq=False)
class Context:
    """`floors.prepare` makes one."""

    graph: Graph
    settings: Settings
    functions: Functions
    scales: Scales
    floors: dict[CostToGo, Floor] = field(default_factory=dict)
    programs: dict[object, Any] = field(default_factory=dict)  # those that subproblems have written and may share

    def crossed(self, lower: float, upper: float, place: str) -> CutbankError:
        """The error for bounds, given as costs, that have passed each other."""
        problem, sign = self.graph.problem, self.graph.sign
        said = (
            f"the bounds crossed at {place}: the cuts give {sign * lower:.12g} and the inner points {sign * upper:.12g}"
        )
        if problem.slopes or problem.bound is not None:
            of = " with later stages relaxed" if self.graph.relaxed else ""
            return ModelError(
                f"{said}. The declared `slopes` or `bound` do not hold{of}: correct them or leave them out"
            )
        return SolverError(
            f"{said}. Look for coefficients of very different sizes, and check the store with `db check`"
        )
