"""The commands that question a decision and log nothing: `ask` and `explain`."""

from typing import TYPE_CHECKING, Annotated

import typer

from cutbank.cli.decide import Gap, Iterations, TimeLimit, assignments, limits
from cutbank.cli.display import say_decided
from cutbank.cli.group import LIMIT_REACHED, project_folder
from cutbank.cli.look import RunStoredCode
from cutbank.cli.output import Json, note, number, percent, say, say_json, say_table
from cutbank.cli.progress import Progress
from cutbank.cli.signals import stop_on_signal

if TYPE_CHECKING:
    from cutbank.scheduler.cycle.explanation import Explanation

_MOST_ROWS = 20


def ask(
    values: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE...]", help="Incoming states, or observations.")
    ] = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    as_json: Json = False,
) -> None:
    """Decide the latest period again, at another state or observation. Logs nothing."""
    from cutbank.scheduler.project import open_project

    given = assignments(values or [])
    with open_project(project_folder(), limits(gap, time_limit, iterations)) as project, stop_on_signal() as stop:
        with Progress() as progress:
            decided = project.ask(given, progress=progress.of_period, stop=stop)
        say_json(decided.summary()) if as_json else say_decided(decided)
    if decided.status != "converged":
        note("Training ended before the gap closed.")
        raise typer.Exit(LIMIT_REACHED)


def explain(
    period: Annotated[str, typer.Argument(metavar="PERIOD", help="A decided period.")],
    gap: Gap = None,
    time_limit: TimeLimit = None,
    run_stored_code: RunStoredCode = False,
    as_json: Json = False,
) -> None:
    """Split the change since the decision before among its causes. Logs nothing."""
    from cutbank.scheduler.project import open_project

    with open_project(project_folder(), limits(gap, time_limit, None)) as project, stop_on_signal() as stop:
        with Progress() as progress:
            found = project.explain(period, run_stored_code=run_stored_code, progress=progress.of_period, stop=stop)
        say_json(found.summary()) if as_json else _say_explanation(found)


def _say_explanation(found: "Explanation") -> None:
    def part(cause: str, name: str) -> str:
        value, size = found.causes[cause][name], max(abs(found.before[name]), abs(found.after[name]))
        return "" if abs(value) <= 1e-7 * size + dust else f"{'+' * (value > 0)}{number(value)}"

    dust = 1e-10 * max(map(abs, found.after.values()), default=0.0)
    moved = [name for name in found.after if any(part(cause, name) for cause in found.causes)]
    if not moved:
        say(f"The decision of {found.period} is the same as that of {found.previous}.")
        return
    causes = [cause for cause in found.causes if any(part(cause, name) for name in moved)]
    rows = [
        (name, found.before[name], *(part(cause, name) for cause in causes), found.after[name])
        for name in moved[:_MOST_ROWS]
    ]
    say_table(("", found.previous, *(cause.replace("_", " ") for cause in causes), found.period), rows)
    if len(moved) > _MOST_ROWS:
        note(f"{len(moved) - _MOST_ROWS} more variables moved: see --json.")
    if found.merged:
        note(f"Nothing could be decided with only the new {' and '.join(found.merged)}, so the next cause includes it.")
    note(f"Each decision is within {percent(found.gap)} of the best, so a change worth less may be chance.")
