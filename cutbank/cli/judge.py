"""The commands that judge a policy: `simulate`, `backtest`, `tune` and `report`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cutbank.cli.cluster import Address, cluster_at
from cutbank.cli.display import bounds_line, counted
from cutbank.cli.group import LIMIT_REACHED, project_folder
from cutbank.cli.output import Json, note, number, say, say_json, say_table
from cutbank.cli.progress import Progress
from cutbank.cli.signals import stop_on_signal
from cutbank.errors import CutbankError, InputError

if TYPE_CHECKING:
    from cutbank.evidence.backtest import Backtest
    from cutbank.evidence.simulation import ProjectSimulation
    from cutbank.evidence.tuning import Point, Tuning
    from cutbank.scheduler.cycle.decided import Decided

From = Annotated[str | None, typer.Option("--from", metavar="PERIOD", help="The first period; by default the start.")]
_GRID = "KEY=V1,V2"
_RATIOS = ("icvar", "sharpe", "periods", "trajectories", "open_gaps")


def simulate(
    on: Annotated[
        Literal["scenarios", "fresh", "history"],
        typer.Option(help="The policy's own scenarios, fresh draws from its process, or stretches of the data."),
    ] = "scenarios",
    paths: Annotated[int, typer.Option(metavar="N", help="How many paths; on history, at most.")] = 1000,
    periods: Annotated[int | None, typer.Option(metavar="N", help="How far ahead; by default the whole plan.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the paths.")] = 0,
    against: Annotated[
        list[str] | None, typer.Option(metavar=_GRID, help="Also try these settings, on the same paths.")
    ] = None,
    baselines: Annotated[bool, typer.Option("--baselines", help="Also try one regime, and no ambiguity.")] = False,
    cluster: Address = None,
    as_json: Json = False,
) -> None:
    """Follow the current policy along many paths. Stores nothing."""
    from cutbank.evidence.grid import parse_grid
    from cutbank.evidence.simulation import simulate_project
    from cutbank.scheduler.project import open_project

    grid = parse_grid(against or ())
    with open_project(project_folder()) as project, stop_on_signal() as stop, cluster_at(cluster) as workers:
        found = simulate_project(
            project,
            on,
            paths=paths,
            periods=periods,
            seed=seed,
            against=grid,
            baselines=baselines,
            workers=workers,
            stop=stop,
        )
        say_json(found.summary()) if as_json else _say_simulation(found)
    if late := [name for name, each in found.policies.items() if each.result.status != "converged"]:
        note(f"A limit came before the gap closed for {', '.join(late)}.")
        raise typer.Exit(LIMIT_REACHED)


def backtest(
    first: From = None,
    until: Annotated[str | None, typer.Option(metavar="PERIOD", help="The last period; by default the latest.")] = None,
    baselines: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Of one_regime, no_ambiguity, mean_forecast, equal_weights, perfect_foresight and your own rules as "
            "FILE.py:FUNCTION; or none.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the cycle over history, beside baselines. Leaves the live log alone."""
    from cutbank.evidence import backtest as backtesting
    from cutbank.scheduler.project import open_project

    names = None if baselines is None else [each.strip() for each in baselines.split(",") if each.strip() != "none"]
    with open_project(project_folder()) as project, stop_on_signal() as stop:
        with Progress() as progress:

            def tell(decided: "Decided") -> None:
                progress.clear()
                note(f"{decided.period}  {bounds_line(decided)}")

            found = backtesting.backtest(
                project, first, until, baselines=names, on_decision=tell, progress=progress.of_period, stop=stop
            )
        say_json(found.summary()) if as_json else _say_backtest(found, "Backtest")
    if found.gap_open:
        note("A limit came before the gap closed in some periods. Each decision is logged with its true gap.")
        raise typer.Exit(LIMIT_REACHED)


def tune(
    grid: Annotated[
        list[str] | None,
        typer.Option(metavar=_GRID, help="A key and its values, as in risk.regimes.radius=0,0.1. Repeat for each key."),
    ] = None,
    first: From = None,
    until: Annotated[str | None, typer.Option(metavar="PERIOD", help="The last period to choose on.")] = None,
    holdout_from: Annotated[str | None, typer.Option(metavar="PERIOD", help="The hold-out's first period.")] = None,
    holdout_until: Annotated[str | None, typer.Option(metavar="PERIOD", help="The hold-out's last period.")] = None,
    no_holdout: Annotated[bool, typer.Option("--no-holdout", help="Choose, and leave later data unseen.")] = False,
    folds: Annotated[int | None, typer.Option(metavar="K", help="Choose by k-fold over trajectories.")] = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to choose by: mean, or for a portfolio icvar.")
    ] = None,
    processes: Annotated[int | None, typer.Option(metavar="N", help="Points at a time; by default the cores.")] = None,
    cluster: Address = None,
    as_json: Json = False,
) -> None:
    """Choose settings on past data, then check the choice once on later data."""
    from cutbank.evidence import tuning
    from cutbank.evidence.grid import label, parse_grid
    from cutbank.scheduler.project import open_project

    if no_holdout and (holdout_from or holdout_until):
        raise InputError("--no-holdout cannot be used with --holdout-from or --holdout-until")

    def tell(point: "Point") -> None:
        note(f"{label(point.parameters)}: {f'failed: {point.error}' if point.error else 'done'}")

    keys = parse_grid(grid) if grid else None
    with open_project(project_folder()) as project, stop_on_signal(), cluster_at(cluster) as workers:
        found = tuning.tune(
            project,
            keys,
            first=first,
            until=until,
            holdout=None if no_holdout else (holdout_from, holdout_until),
            folds=folds,
            metric=metric,
            processes=processes,
            workers=workers,
            on_point=tell,
        )
        say_json(found.summary()) if as_json else _say_tuning(found)
    if found.gap_open:
        note("A limit came before the gap closed in some periods: see open_gaps.")
        raise typer.Exit(LIMIT_REACHED)


def report(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write; by default report.html in the project.")
    ] = None,
) -> None:
    """Write one self-contained HTML page on the latest decision and the evidence for it."""
    from cutbank.evidence.simulation import latest_outlook
    from cutbank.report import check_destination, write_report
    from cutbank.scheduler.project import open_project

    with open_project(project_folder()) as project:
        path = check_destination(out or project_folder() / "report.html")
        try:
            outlook = latest_outlook(project)
        except CutbankError as error:
            note(f"The report has no outlook: {error}")
            outlook = None
        write_report(project, path, outlook)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".csv", ".pdf"):
        note(f"{path.name} is an HTML page, whatever its name. For a spreadsheet, use `cutbank decisions --csv`.")
    say(path)


def _figure(name: str, metrics: Mapping[str, float | None]) -> str:
    """A portfolio's figures are shares of wealth, but for its ratios."""
    value = metrics.get(name)
    if value is not None and (name == "tail" or ("sharpe" in metrics and name not in _RATIOS)):
        return f"{value:.2%}"
    return f"{value:.3f}" if value is not None and name in ("icvar", "sharpe") else number(value)


def _say_backtest(found: "Backtest", title: str) -> None:
    columns = {"policy": found.policy, **found.baselines}
    own = found.policy.metrics
    what = "returns" if "sharpe" in own else "costs" if found.sense == "min" else "rewards"
    say(
        f"{title}, {found.first} to {found.until}: {counted(len(found.policy.decisions), 'period')}, and their {what}\n"
    )
    shown = [name for name in own if name != "periods" and any(each.metrics.get(name) for each in columns.values())]
    say_table(("", *columns), [(name, *(_figure(name, each.metrics) for each in columns.values())) for name in shown])


def _say_tuning(found: "Tuning") -> None:
    from cutbank.evidence.grid import shown

    how = f"{found.folds} folds" if found.folds else "Validation"
    say(f"{how}, {found.first} to {found.until}: chosen by {found.metric}\n")
    usual = ("mean", "deviation", "cvar", "icvar", "sharpe", found.metric)
    names = [name for name in dict.fromkeys(usual) if name in found.best.metrics]
    names += ["open_gaps"] if found.gap_open else []
    rows = [
        (
            *map(shown, point.parameters.values()),
            *(_figure(name, point.metrics) for name in names),
            "best" if point is found.best else "failed" if point.error else "",
        )
        for point in found.points
    ]
    say_table((*found.best.parameters, *names, ""), rows)
    if found.holdout is not None:
        say()
        _say_backtest(found.holdout, "Hold-out")
    say(f"\nFor cutbank.toml:\n\n{found.lines}")


def _say_simulation(found: "ProjectSimulation") -> None:
    policies = found.policies
    own = policies["policy"]
    source = {"scenarios": "the policy's own scenarios", "fresh": "fresh draws", "history": "history"}[found.source]
    say(f"{counted(len(own.totals), 'path')} from {source}, {found.periods[0]} to {found.periods[-1]}")
    say(f"The total {'cost' if found.sense == 'min' else 'gain'} of a path, with 95% confidence intervals:\n")

    def span(metrics: Mapping[str, float | None] | None) -> str:
        return "" if metrics is None else f"{number(metrics['mean_low'])} to {number(metrics['mean_high'])}"

    rows = [
        (name, *(_figure(name, each.metrics) for each in policies.values()))
        for name in own.metrics
        if not name.startswith("mean_")
    ]
    rows.insert(1, ("  interval", *(span(each.metrics) for each in policies.values())))
    if len(policies) > 1:
        differences = [each.difference for each in policies.values()]
        rows.append(("less policy", *("" if each is None else number(each["mean"]) for each in differences)))
        rows.append(("  interval", *map(span, differences)))
    rows.append(("lower bound", *(number(each.result.lower_bound) for each in policies.values())))
    rows.append(("upper bound", *(number(each.result.upper_bound) for each in policies.values())))
    say_table(("", *policies), rows)
