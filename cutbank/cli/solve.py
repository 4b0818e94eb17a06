"""The command `solve`."""

import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cutbank.cli.cluster import Address, cluster_at
from cutbank.cli.group import LIMIT_REACHED
from cutbank.cli.output import Json, certificate, note, number, percent, say, say_json, say_table
from cutbank.cli.progress import Progress
from cutbank.cli.signals import stop_on_signal
from cutbank.config.durations import parse_duration
from cutbank.errors import InputError

if TYPE_CHECKING:
    from cutbank.trainer.modelling.problem import Problem
    from cutbank.trainer.records import Result

# A comma inside brackets is part of a name, as in the Markov node "(2, 1)".
_SEPARATOR = re.compile(r",(?![^(\[]*[)\]])")


def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A StochOptFormat 1.x file, plain or gzip.")],
    risk: Annotated[
        str | None, typer.Option(metavar="SPEC", help="A measure for every node and the root, as in 'cvar(tail=0.2)'.")
    ] = None,
    hidden: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Nodes that cannot be told apart. Repeat for each group.")
    ] = None,
    gap: Annotated[float, typer.Option(metavar="G", help="Stop at this relative gap.")] = 1e-4,
    iterations: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many iterations.")] = None,
    time_limit: Annotated[str | None, typer.Option(metavar="60s", help="Stop after this much training.")] = None,
    solver: Annotated[
        Literal["auto", "ortools"], typer.Option(help="The compiled re-solver, or OR-Tools for every LP.")
    ] = "auto",
    bounds: Annotated[
        Literal["both", "sampled", "auto", "outer"],
        typer.Option(help="A proven gap, a sampled one, whichever suits the size, or only cuts until a limit."),
    ] = "both",
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="Of a sampled gap.")] = 0.95,
    integers: Annotated[
        Literal["all", "today"], typer.Option(help="Keep integers in all stages, or relax those after the first.")
    ] = "all",
    integer_cuts: Annotated[
        Literal["auto", "relaxed", "strengthened", "lagrangian"],
        typer.Option(help="From the cheapest to the tightest."),
    ] = "auto",
    threads: Annotated[int | None, typer.Option(metavar="N", help="The result is the same for any number.")] = None,
    paths: Annotated[int | None, typer.Option(metavar="N", help="Passes side by side. It changes the policy.")] = None,
    cluster: Address = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the forward passes.")] = 0,
    database: Annotated[str | None, typer.Option(metavar="URL", help="Store the work here, and resume it.")] = None,
    cuts: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the cuts as JSON for SDDP.jl.")] = None,
    extensive: Annotated[
        bool, typer.Option("--extensive", help="Solve one LP over the whole tree. For small problems.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Solve a StochOptFormat problem, with both bounds. Needs no project."""
    from cutbank.trainer.formats.cuts import check_exportable, write_cuts
    from cutbank.trainer.formats.read import read_stochoptformat

    seconds = None if time_limit is None else parse_duration(time_limit)
    if extensive:
        training = {"--database": database, "--cuts": cuts, "--iterations": iterations, "--time-limit": time_limit}
        training["--cluster"] = cluster
        if given := [flag for flag, value in training.items() if value is not None]:
            raise InputError(f"--extensive trains no policy, so it cannot be used with {given[0]}")
    groups = [[name.strip() for name in _SEPARATOR.split(group)] for group in hidden or ()]
    problem = read_stochoptformat(file, risk=risk, hidden=groups)
    if extensive:
        _show(_solve_whole_tree(problem), as_json)
        return
    if cuts is not None:
        check_exportable(problem)
        _check_destination(cuts, file, database)

    from cutbank.api import train

    with stop_on_signal() as stop:
        with cluster_at(cluster) as crew, Progress() as progress:
            policy, result = train(
                problem,
                database=database,
                name=file.name.encode(errors="backslashreplace").decode(),
                progress=progress,
                stop=stop,
                gap=gap,
                time_limit=seconds,
                iterations=iterations,
                solver=solver,
                bounds=bounds,
                confidence=confidence,
                integers=integers,
                integer_cuts=integer_cuts,
                threads=threads,
                paths=crew.paths if crew and paths is None else paths,
                crew=crew,
                seed=seed,
            )
        if cuts is not None:
            write_cuts(policy, cuts)
        _show(result, as_json)
    if result.status != "converged":
        if bounds != "outer" and not (result.reason and result.status == "iteration_limit" and iterations is None):
            note(f"The {result.status.replace('_', ' ')} came before the gap closed.")
        raise typer.Exit(LIMIT_REACHED)


def _check_destination(cuts: Path, problem: Path, database: str | None) -> None:
    """Before training, so that a mistyped path costs no work."""
    from cutbank.sqlite_files import belongs_to_database
    from cutbank.store.urls import parse_url

    if cuts.is_dir() or not cuts.parent.is_dir():
        raise InputError(f"--cuts {cuts}: name a file in a folder that exists")
    if cuts.exists() and cuts.samefile(problem):
        raise InputError(f"--cuts {cuts}: this would replace the problem's own file")
    if belongs_to_database(cuts) or (database is not None and parse_url(database).database == str(cuts.resolve())):
        raise InputError(f"--cuts {cuts}: this would replace a database")


def _solve_whole_tree(problem: "Problem") -> "Result":
    from cutbank.trainer.exact.extensive import solve_extensive
    from cutbank.trainer.records import Result

    started = time.perf_counter()
    solution = solve_extensive(problem)
    seconds = time.perf_counter() - started
    return Result(solution.value, solution.value, 0.0, "proven", "converged", 0, 1, seconds, solution.decision)


def _show(result: "Result", as_json: bool) -> None:
    if as_json:
        say_json(result.summary())
        return
    say(f"lower bound  {number(result.lower_bound)}")
    say(f"upper bound  {number(result.upper_bound)}")
    say(
        f"gap          {percent(result.gap)}"
        + (f" ({named})" if (named := certificate(result.certificate, result.confidence, result.relaxed)) else "")
    )
    work = f"iterations {result.iterations}, LP solves {result.lp_solves}, {result.seconds:.2f} s"
    say(f"status       {result.status} ({work})")
    if result.decision is None:
        say("decision     depends on the first stage's outcome")
    else:
        say()
        say_table(("variable", "decision"), result.decision.items())
