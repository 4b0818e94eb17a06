"""What every lane shares and none changes."""

from cutbank.trainer.lp.resolver import Resolver
from cutbank.trainer.sddp.floors import Floor, floors_of
from cutbank.trainer.sddp.forms import Functions
from cutbank.trainer.sddp.graph import Future, Graph
from cutbank.trainer.sddp.scaling import Scales
from cutbank.trainer.settings import Settings


class Setting:
    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph, self.settings = graph, settings
        self.functions = Functions(graph, settings.cuts)
        self.scales = Scales(graph.sites.values(), graph.problem.initial_state)
        self.floors: dict[Future, Floor] = {}
        for cycle in graph.cycles:
            if cycle[0].cyclic:
                self.floors.update(floors_of(self, cycle))

    def load_solver(self) -> None:
        """Compile or load the solver now, so that this counts as no part of training or of its time limit."""
        Resolver.load(self.settings.solver)
