"""Park et al.'s portfolio to a proven 3%: 10 industries, 50 trajectories of 8 weeks, ambiguous kernel weights."""

from collections.abc import Iterator

from benchmarks.figure import SHARED, Figure
from benchmarks.timing import to_gap, trace
from cutbank.trainer.settings import Settings
from examples import park_portfolio


def measure(quick: bool) -> Iterator[Figure]:
    if quick:
        trajectories = park_portfolio.read_trajectories(SHARED / "data")[:, :4]
        problem = park_portfolio.kernel_problem(trajectories[:8], 0.1, today=trajectories[8, 0])
    else:
        problem = park_portfolio.convergence_problem(SHARED / "data")
    records, result = trace(problem, Settings(gap=0.03, time_limit=300))
    yield Figure("to a 3% gap", to_gap(records, result, 0.03), "s", "at most 60")
    yield Figure("iterations", result.iterations, "")
    yield Figure("final gap", 100 * result.gap, "%")
