"""The commands that make a project: `demo` and `init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cutbank.cli.display import say_decisions
from cutbank.cli.group import LIMIT_REACHED, project_folder
from cutbank.cli.output import note, number, percent, say
from cutbank.cli.progress import Progress
from cutbank.cli.signals import stop_on_signal

_KINDS = "portfolio, hydrothermal, hydro_network, cascade, wind, storage, inventory or custom"


def demo(
    directory: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default cutbank-demo.")] = None,
) -> None:
    """Make a portfolio project on real data, and run it through 2008."""
    from cutbank.scheduler.cycle.decided import Decided
    from cutbank.scheduler.project import open_project
    from cutbank.scheduler.templates.demo import HISTORY, LATER, write_demo

    folder = project_folder() / (directory or ("cutbank-demo" if project_folder() == Path() else ""))
    write_demo(folder)
    with open_project(folder) as project, stop_on_signal() as stop, Progress() as progress:

        def tell(decided: Decided) -> None:
            progress.clear()
            work = (
                f"{decided.iterations} iterations in {decided.seconds:.1f} s" if decided.iterations else "no training"
            )
            note(f"{decided.period}  gap {percent(decided.gap)}  {work}")

        project.ingest(folder / HISTORY)
        done = project.run(on_decision=tell, progress=progress.of_period, stop=stop)
        decisions = project.decisions()
    if done.decisions:
        note()
    say("Holdings after each month's trades, from 1 in cash, in five US industries:\n")
    say_decisions(decisions)
    if decisions:
        last = decisions[-1]
        say(
            f"\nThe best worst-case gain from {last.period} on lies between {number(last.lower_bound)} and "
            f"{number(last.upper_bound)} ({last.certificate})."
        )
    say(f"\nTry next:\n\n  cd {shlex.quote(str(folder))}")
    for command, purpose in (
        ("status", "where the project stands"),
        (f"ingest {LATER}", "a new year of data"),
        ("run", "decide it, from the stored policy"),
        ("backtest", "set the policy beside simpler ones"),
        ("report", "see it all on one page"),
        ("replay 2008-10", "derive a past decision again"),
        ('sql "SELECT * FROM v_transitions"', "the regimes' transition probabilities"),
    ):
        say(f"  cutbank {command:<36}# {purpose}")
    if done.gap_open:
        raise typer.Exit(LIMIT_REACHED)


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The project's folder, which is made if need be.")],
    model: Annotated[str, typer.Option(metavar="KIND", help=f"{_KINDS}.")] = "portfolio",
) -> None:
    """Write a commented project that runs, with synthetic sample data."""
    from cutbank.scheduler.templates import write_project

    folder = project_folder() / directory
    written = write_project(folder, model)
    for path in written.files:
        say(path)
    sample = shlex.quote(str(written.sample.relative_to(folder)))
    note(f"\nTry next:\n\n  cd {shlex.quote(str(folder))}")
    note(f"  cutbank ingest {sample}    # synthetic data; or your own file instead\n  cutbank run")
