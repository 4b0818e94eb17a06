"""Where independent jobs run: in this process, on this machine's cores, or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from cutbank.errors import InputError

Result = TypeVar("Result")


class Workers(Protocol):
    @property
    def remote(self) -> bool:
        """Whether a job may run where the project's folder is not."""

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        """Each job's position and result, as it ends. A job may be run twice, so it must change nothing."""


@dataclass(frozen=True)
class Cores:
    """Up to `processes` jobs at a time, by default one for each core. One at a time needs no other process."""

    processes: int | None = None
    remote: bool = False

    def __post_init__(self) -> None:
        if self.processes is not None and self.processes < 1:
            raise InputError(f"the number of processes must be at least 1, not {self.processes}")

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        # Unlike multiprocessing, joblib starts its processes without running the caller's script again.
        from joblib import Parallel, cpu_count, delayed

        processes = min(self.processes or cpu_count(), len(jobs))
        if processes <= 1:
            yield from (_numbered(*each) for each in enumerate(jobs))
            return
        parallel = Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from parallel(delayed(_numbered)(*each) for each in enumerate(jobs))


def _numbered(position: int, job: Callable[[], Result]) -> tuple[int, Result]:
    return position, job()
