"""The commands that only look at the store: `status`, `decisions`, `replay` and `sql`."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from decimal import Decimal
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cutbank.cli.display import counted, say_decisions, say_in_full
from cutbank.cli.group import project_folder
from cutbank.cli.output import Json, certificate, note, number, percent, say, say_json, say_table
from cutbank.errors import CutbankError, InputError

if TYPE_CHECKING:
    from cutbank.scheduler.project import Project

Csv = Annotated[bool, typer.Option("--csv", help="Print CSV, in which no text can be a formula.")]
RunStoredCode = Annotated[
    bool, typer.Option("--run-stored-code", help="Run a custom model's code from the database, if it has changed.")
]

_FIGURES = ("status", "lower_bound", "upper_bound", "gap", "certificate", "policy_id", "confidence", "relaxed")
_ROWS_AT_A_TIME = 10_000
_STATUS_RETRIES = 5
_NEXT = {
    "due": "is due",
    "waiting": "waits for its data",
    "missing": "is missing from the data, and holds up later periods",
    "ended": "is beyond the horizon's end",
}


def status(
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if a decision is overdue.")] = False,
    as_json: Json = False,
) -> None:
    """Show where the project stands."""
    found = _read_status()
    if as_json:
        say_json(found)
    else:
        for label, text in _status_lines(found):
            say(f"{label:<15}{text}")
    if check and found["overdue"]:
        raise CutbankError(f"the decision of {found['next_period']} is overdue since {found['deadline']}")


def _read_status() -> dict[str, Any]:
    """A run that starts meanwhile must not raise a monitor's alarm."""
    from cutbank.store.database import OvertakenError

    for _ in range(_STATUS_RETRIES):
        with suppress(OvertakenError), _open() as project:
            return project.status()
    with _open() as project:
        return project.status()


def _status_lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "project", found["project"]
    yield "database", found["database"]
    if found["schema"]:
        yield "schema", found["schema"]
    if data := found["observations"]:
        size = f"{counted(data['periods'], 'period')} of {counted(len(data['variables']), 'variable')}"
        yield "observations", f"{data['first']} to {data['last']}, {size}"
    else:
        yield "observations", "none yet: store some with `cutbank ingest FILE`"
    if fit := found["fit"]:
        yield "process", f"fitted on the data up to {fit['period']}"
    if policy := found["policy"]:
        size = f"{counted(policy['cuts'], 'cut')} and {counted(policy['points'], 'inner point')}"
        yield "policy", f"{policy['policy_id']}, with {size}"
    yield "decisions", f"{found['decisions']:,}"
    if last := found["last_decision"]:
        named = certificate(last["certificate"], last["confidence"], "relaxed" in last)
        verdict = ", ".join(filter(None, (named, last["status"])))
        bounds = f"bounds {number(last['lower_bound'])} to {number(last['upper_bound'])}"
        yield "last decision", f"{last['period']}, {bounds}, gap {percent(last['gap'])} ({verdict})"
    if found["next_period"]:
        behind = f" ({counted(found['due'], 'period')} to decide)" if found["due"] > 1 else ""
        yield "next period", f"{found['next_period']} {_NEXT[found['next_state']]}{behind}"
    if found["deadline"]:
        yield "deadline", f"{found['deadline']}{', overdue' if found['overdue'] else ''}"
    for name, reason in found["refused_files"].items():
        yield "refused file", f"{name}: {' '.join(reason.split())}"
    if found["undelivered"]:
        yield "hooks", f"{counted(found['undelivered'], 'decision')} not delivered yet"
    if run := found["last_run"]:
        error = f": {run['error']}" if run["error"] else ""
        yield "last run", f"{run['command']} at {run['started_at']}, {run['status']}{error}"
    if holder := found["holder"]:
        yield "held by", f"process {holder['pid']} on {holder['host']}, since {holder['since']}"


def decisions(
    period: Annotated[str | None, typer.Argument(metavar="[PERIOD]", help="Show this one in full.")] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="PERIOD", help="The first period to show.")] = None,
    until: Annotated[str | None, typer.Option(metavar="PERIOD", help="The last period to show.")] = None,
    last: Annotated[int | None, typer.Option(metavar="N", min=1, max=10**9, help="Show only the latest N.")] = None,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Show the logged decisions."""
    _one_format(as_json, as_csv)
    with _open() as project:
        found = project.decisions(period or first, period or until, last=last)
    if period is not None and not found:
        raise InputError(f"no decision is logged for {period}")
    if as_json:
        for each in found:
            say_json(each.summary())
    elif as_csv:
        names = list(dict.fromkeys(name for each in found for name in each.decision))
        rows = [(each.period, *map(each.decision.get, names), *(vars(each)[key] for key in _FIGURES)) for each in found]
        _say_csv(("period", *names, *_FIGURES), rows)
    elif period is not None:
        say_in_full(found[0])
    elif found:
        if left_out := say_decisions(found):
            note(f"{counted(left_out, 'more variable')}: see `cutbank decisions PERIOD`, or --csv.")
    else:
        note("No decision is logged" + (" in that range." if first or until else " yet."))


def replay(
    period: Annotated[str, typer.Argument(metavar="PERIOD", help="A decided period.")],
    run_stored_code: RunStoredCode = False,
    as_json: Json = False,
) -> None:
    """Derive a past decision again from what the store held then, and compare."""
    with _open() as project:
        again = project.replay(period, run_stored_code=run_stored_code)
    if as_json:
        say_json({**asdict(again), "matches": again.matches})
    elif again.matches:
        say(f"{again.period} matches the log: the same belief, state, bounds and decision.")
    else:
        rows = [(name, repr(then), repr(now)) for name, (then, now) in again.differences.items()]
        say_table(("figure", "logged", "derived"), rows)
    if not again.matches:
        raise CutbankError(f"{again.period} does not match the log. `cutbank db check` looks for damage")


def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One statement, such as 'SELECT * FROM v_beliefs'.")],
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Run a query on the project's database, read-only."""
    _one_format(as_json, as_csv)
    with _open() as project, project.store(create=False).query(query) as (columns, found):
        rows = ([_plain_value(value) for value in row] for row in found)
        if as_json:
            # A join may give two columns one name, which an object cannot have.
            keys = [f"{name}_{at + 1}" if name in columns[:at] else name for at, name in enumerate(columns)]
            for row in rows:
                say_json(dict(zip(keys, row, strict=True)))
        elif as_csv:
            _say_csv(columns, rows)
        else:
            say_table(columns, ([repr(cell) if isinstance(cell, float) else cell for cell in row] for row in rows))


def _open() -> "Project":
    from cutbank.config.project import load_config
    from cutbank.scheduler.project import Project

    return Project(load_config(project_folder(), check_risk=False))


def _one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")


def _plain_value(value: object) -> object:
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)
    return bytes(value).hex() if isinstance(value, bytes | memoryview) else value


def _say_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    import pandas as pd

    from cutbank.ingest import csv_text

    def text(part: list[Sequence[object]]) -> str:
        return csv_text(pd.DataFrame(part, columns=list(header), dtype=object), index=False)

    head, remaining = text([]), iter(rows)
    sys.stdout.write(head)
    while part := list(islice(remaining, _ROWS_AT_A_TIME)):
        sys.stdout.write(text(part).removeprefix(head))
