"""The flag `--cluster`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from cutbank.cli.group import project_folder

if TYPE_CHECKING:
    from cutbank.cluster.client import Cluster
    from cutbank.scheduler.project import Project

Address = Annotated[
    str | None, typer.Option("--cluster", metavar="ADDRESS", help="Work on this Dask scheduler's cluster, or `local`.")
]


@contextmanager
def cluster_at(address: str | None) -> Iterator["Cluster | None"]:
    """The cluster, if one was asked for."""
    if address is None:
        yield None
        return
    from cutbank.cluster.client import connect

    with connect(address) as cluster:
        yield cluster


@contextmanager
def project_on(address: str | None, overrides: Mapping[str, object]) -> Iterator["Project"]:
    """The project, training on that cluster. Unless `paths` is configured, there are enough to fill it."""
    from cutbank.scheduler.project import Project, open_project

    config = open_project(project_folder(), overrides).config
    with cluster_at(address) as cluster:
        if cluster is not None and config.training.paths is None:
            config = config.with_overrides({"training.paths": cluster.paths})
        with Project(config, cluster) as project:
            yield project
