"""The commands that move a project on: `train`, `run`, `record` and `skip`."""

import math
from typing import Annotated

import typer

from cutbank.cli.cluster import Address, project_on
from cutbank.cli.display import bounds_line, say_decided, say_in_full
from cutbank.cli.group import LIMIT_REACHED, project_folder
from cutbank.cli.output import Json, note, say, say_json, say_table
from cutbank.cli.progress import Progress
from cutbank.cli.signals import stop_on_signal
from cutbank.errors import InputError

Gap = Annotated[float | None, typer.Option(metavar="G", help="Stop at this relative gap, not the configured one.")]
TimeLimit = Annotated[str | None, typer.Option(metavar="10m", help="The most training for one period.")]
Iterations = Annotated[int | None, typer.Option(metavar="N", help="The most iterations for one period.")]


def train(
    refit: Annotated[bool, typer.Option("--refit", help="First fit the process again, on the latest data.")] = False,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    cluster: Address = None,
    as_json: Json = False,
) -> None:
    """Train or resume the policy for the next period. Logs no decision."""
    with project_on(cluster, limits(gap, time_limit, iterations)) as project, stop_on_signal() as stop:
        with Progress() as progress:
            result = project.train(refit=refit, progress=progress.of_period, stop=stop)
        if as_json:
            say_json(result.summary())
        else:
            say_in_full(result)
    if result.status != "converged":
        note(f"The {result.status.replace('_', ' ')} came before the gap closed. Train again to go on from here.")
        raise typer.Exit(LIMIT_REACHED)


def run(
    until: Annotated[str | None, typer.Option(metavar="PERIOD", help="Decide no period after this one.")] = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    cluster: Address = None,
    as_json: Json = False,
) -> None:
    """Decide every period that has data and no decision, oldest first."""
    from cutbank.scheduler.cycle.decided import Decided
    from cutbank.scheduler.service.unattended import run_unattended

    with project_on(cluster, limits(gap, time_limit, iterations)) as project:
        with stop_on_signal() as stop, Progress() as progress:

            def tell(decided: Decided) -> None:
                progress.clear()
                if as_json:
                    say_json(decided.summary())
                else:
                    say_decided(decided)

            done = run_unattended(project, until, on_decision=tell, progress=progress.of_period, stop=stop)
        if done.held is not None:
            note(f"{done.held.period} is held back: {bounds_line(done.held)}\nRun again to train on from here.")
        elif done.gap_open:
            late = [each.period for each in done.decisions if each.status != "converged"]
            more = f" and {len(late) - 1} more" if len(late) > 1 else ""
            note(f"A limit came before the gap closed in {late[0]}{more}. Each decision is logged with its true gap.")
        elif not done.decisions:
            note(f"Nothing is due. {_why_not(project.status(), until)}")
    if done.gap_open:
        raise typer.Exit(LIMIT_REACHED)


def record(
    period: Annotated[str, typer.Argument(metavar="PERIOD", help="The period whose outcome this is.")],
    values: Annotated[list[str], typer.Argument(metavar="NAME=VALUE...", help="States reached, or actions taken.")],
) -> None:
    """Say what state was really reached. The next period starts from it."""
    from cutbank.scheduler.project import open_project

    given = assignments(values)
    with open_project(project_folder()) as project:
        actual = project.record(period, given)
        planned = next((each.decision for each in project.decisions(period, period)), {})
    rows = [
        (name, kind, planned.get(name), value)
        for kind, recorded in (("state", actual.state), ("action", actual.actions))
        for name, value in recorded.items()
    ]
    say_table(("variable", "kind", "planned", "recorded"), rows)


def skip(
    period: Annotated[str, typer.Argument(metavar="PERIOD", help="A period that is not decided yet.")],
    until: Annotated[str | None, typer.Option(metavar="PERIOD", help="Skip every period up to this one.")] = None,
) -> None:
    """Go on without a period whose data will never come. It gets no decision."""
    from cutbank.scheduler.project import open_project

    with open_project(project_folder()) as project:
        periods = project.skip(period, until)
    say(f"Skipped {periods[0]}{f' to {periods[-1]}' if len(periods) > 1 else ''}.")
    note(f"The state stays as it is meanwhile. If it moved, say so with `cutbank record {periods[-1]} NAME=VALUE`.")


def limits(gap: float | None, time_limit: str | None, iterations: int | None) -> dict[str, object]:
    flags = {"gap": gap, "time_limit": time_limit, "iterations": iterations}
    return {f"training.{key}": value for key, value in flags.items() if value is not None}


def _why_not(status: dict[str, object], until: str | None) -> str:
    if status["observations"] is None:
        return "There are no observations yet: store some with `cutbank ingest FILE`."
    if status["next_state"] == "ended":
        return "The horizon has ended: to go on, move `end` under [model]."
    if status["next_state"] == "waiting":
        return f"The next period, {status['next_period']}, has no data yet."
    return f"The next period is {status['next_period']}{f', which is after {until}' if until else ''}."


def assignments(texts: list[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for text in texts:
        name, _, digits = text.rpartition("=")
        try:
            value = float(digits)
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise InputError(f"{text!r} is not NAME=VALUE with a number, such as cash=0.25")
        if name in values:
            raise InputError(f"{name!r} is given twice")
        values[name] = value
    return values
