"""The commands that doubt the inputs: `check` for the process, and `accept` for implausible data."""

from typing import TYPE_CHECKING, Annotated

import typer

from cutbank.cli.group import project_folder
from cutbank.cli.output import Json, note, say, say_json, say_table

if TYPE_CHECKING:
    from cutbank.trainer.processes.check import ProcessCheck

_MOST_SERIES = 12


def check(as_json: Json = False) -> None:
    """Set the fitted process beside the history, and score its forecasts. Stores nothing."""
    from cutbank.scheduler.project import open_project

    with open_project(project_folder()) as project:
        checked = project.check()
    if as_json:
        say_json(checked.summary())
        return
    fit = checked.process.fit
    say(f'kind = "{fit.kind}", fitted on {fit.first} to {fit.last}. Each pair is the history, then the process.\n')
    _say_series(checked)
    say()
    if scored := checked.held_out:
        say(f"Forecasts of {scored.first} to {scored.last}, held out, one period ahead (CRPS; lower is better):")
        say(
            f"  {scored.scores.mean():.3f}, against {scored.independent.mean():.3f} for independent outcomes. "
            f"The skill is {scored.skill:.1%}, with a standard error of {scored.error:.1%}."
        )
    else:
        say(f"There is no held-out score: {checked.unscored}.")
    if fit.choice:
        say()
        skills = ["" if row["skill"] is None else f"{row['skill']:.1%}" for row in fit.choice]
        notes = ["chosen" if row["chosen"] else row["note"] for row in fit.choice]
        say_table(("kind", "skill", ""), zip((row["kind"] for row in fit.choice), skills, notes, strict=True))
    say()
    for line in checked.warnings or ["Nothing is far off."]:
        say(line)


def accept(period: Annotated[str, typer.Argument(metavar="PERIOD", help="A period that is held back.")]) -> None:
    """Let a period be decided on its implausible data, as they now stand."""
    from cutbank.scheduler.project import open_project

    with open_project(project_folder()) as project:
        accepted = project.accept(period)
    for line in accepted:
        say(f"Accepted: {line}.")
    note("Decide the period with `cutbank run`." if accepted else f"Nothing in {period} is implausible.")


def _say_series(checked: "ProcessCheck") -> None:
    """The series' statistics. Of many, those whose memory is furthest off."""
    import numpy as np

    found, seasons = checked.resemblance, checked.seasons
    past, drawn = found.history, found.process
    shown = sorted(np.argsort(-np.nan_to_num(np.abs(past.lag_1 - drawn.lag_1)), kind="stable")[:_MOST_SERIES])

    def pair(real: float, own: float, *, amount: bool = False) -> str:
        decimals = max(0, 3 - int(f"{abs(real):e}".partition("e")[2] or 0)) if amount else 2
        return " / ".join("-" if np.isnan(each) else f"{each:.{decimals}f}" for each in (real, own))

    header = ("variable", "lag-1 correlation", "with the others", f"spread of {found.totals_name}", "after a low")
    rows = [
        (
            found.names[at],
            pair(past.lag_1[at], drawn.lag_1[at]),
            pair(past.with_others[at], drawn.with_others[at]),
            pair(past.totals[at], drawn.totals[at], amount=True),
            pair(past.after_low[at], drawn.after_low[at]),
        )
        for at in shown
    ]
    say_table(header, rows)
    if len(shown) < len(found.names):
        say(
            f"These are the {len(shown)} of {len(found.names)} whose lag-1 correlation is furthest off. --json has all."
        )
    few = shown[: 4 if len(seasons) > 1 else _MOST_SERIES]
    for title, real, own in (("mean", past.mean, drawn.mean), ("spread", past.spread, drawn.spread)):
        say()
        cells = [[pair(real[season, at], own[season, at], amount=True) for at in few] for season in range(len(seasons))]
        if len(seasons) > 1:
            say_table(
                (title, *(found.names[at] for at in few)),
                ((each, *row) for each, row in zip(seasons, cells, strict=True)),
            )
        else:
            say_table(("variable", title), zip((found.names[at] for at in few), cells[0], strict=True))
