"""What every learner shares and none changes."""

from cutbank.errors import CutbankError, ModelError, SolverError
from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.sddp.floors import Floor, floors_of
from cutbank.trainer.sddp.forms import Functions
from cutbank.trainer.sddp.graph import CostToGo, Graph
from cutbank.trainer.sddp.scaling import Scales
from cutbank.trainer.settings import Settings


class Context:
    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph, self.settings = graph, settings
        self.functions = Functions(graph, settings.cuts)
        self.scales = Scales(graph.nodes.values(), graph.problem.initial_state)
        self.floors: dict[CostToGo, Floor] = {}
        for cycle in graph.cycles:
            if cycle[0].cyclic:
                self.floors.update(floors_of(self, cycle))

    def load_solver(self) -> None:
        """Compile or load the solver now, so that this counts as no part of training or of its time limit."""
        Resolver.load(self.settings.solver)

    def crossed(self, lower: float, upper: float, place: str) -> CutbankError:
        """The error for bounds, given as costs, that have passed each other."""
        problem, sign = self.graph.problem, self.graph.sign
        said = (
            f"the bounds crossed at {place}: the cuts give {sign * lower:.12g} and the inner points {sign * upper:.12g}"
        )
        if problem.slopes or problem.bound is not None:
            return ModelError(f"{said}. The declared `slopes` or `bound` do not hold: correct them or leave them out")
        return SolverError(
            f"{said}. Look for coefficients of very different sizes, and check the store with `db check`"
        )
