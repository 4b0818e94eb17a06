"""The SDDP loop with a test in place of the inner bound."""

from collections.abc import Callable, Mapping

from cutbank.trainer.records import Journal, Learned, Status
from cutbank.trainer.sddp.approximation import Approximation, Kind
from cutbank.trainer.sddp.bounds import Bracket
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.sampled.tasks import Probe
from cutbank.trainer.sddp.sampled.testing import FEWEST_PATHS, FEWEST_PROBES, Tests
from cutbank.trainer.sddp.training import Training

PROBE_EVERY = 4
"""One round in so many measures the policy as well, which doubles its work."""

RESERVED = 0.2
"""The most of a time limit that is kept for the last test."""


class SampledTraining(Training):
    """It ends when a test puts the policy's excess within the gap."""

    def __init__(
        self,
        context: Context,
        approximation: Approximation,
        journal: Journal | None,
        position: int,
        stop: Callable[[], bool],
    ) -> None:
        super().__init__(context, approximation, journal, position, stop)
        self._tests = Tests(context, self.team.run, self.team.paths)
        self._trained = False

    def _start(self, old: Mapping[str, Learned]) -> None:
        self._trained = not self._untrained()
        super()._start(old)

    def _closed(self, certified: Callable[[], bool]) -> bool:
        iterations, approximation = self.stopping.iterations, self.team.lead.approximation
        if self.stopping.limit_reached() or not self._tests.due(iterations, self._bracket, self._trained):
            return False
        # A stored policy may have learned from a test at this very position, and must not face the same paths again.
        cuts = (
            0 if iterations else sum(approximation.table(at, Kind.CUTS).size for at in self._context.graph.costs_to_go)
        )
        self.verdict = self._tests.run(
            approximation, self.checkpoints.position + cuts, iterations, self._bracket, self.stopping.halt
        )
        if self.verdict is None:
            self.team.sweep(self._tests.lessons())
            self._update_bounds()
        return self.verdict is not None

    def _gauge(self) -> Bracket:
        return self._bracket._replace(upper=self._bracket.lower + self._tests.recent_mean(self.stopping.iterations))

    def _passes(self, numbers: range) -> None:
        rounds = self.stopping.iterations // self.team.paths
        if self.stopping.iterations < 2 * FEWEST_PROBES or rounds % PROBE_EVERY == 0:
            started = self.stopping.seconds()
            self._tests.note(self.stopping.iterations, self.team.run([Probe(number) for number in numbers]))
            self._tests.seconds_a_path = (self.stopping.seconds() - started) / len(numbers) / 2
        else:
            super()._passes(numbers)
        if (limit := self._context.settings.time_limit) is not None:
            self.stopping.reserved = min(RESERVED * limit, 2 * FEWEST_PATHS * self._tests.seconds_a_path)

    def _end(self, status: Status) -> Status:
        """Whatever ends training, the policy gets its limit, unless the user has no more time for it."""
        if status == "interrupted":
            return status
        limit, approximation = self._context.settings.time_limit, self.team.lead.approximation
        self.team.save(when_due=False)
        self.stopping.reserved = -float("inf")
        verdict = self._tests.last(approximation, self.checkpoints.position, limit and limit - self.stopping.seconds())
        if self.stopping.halt():
            return "interrupted"
        self.verdict = verdict
        return status
