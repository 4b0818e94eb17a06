"""Choosing settings on one stretch of history, then looking once at a later one."""

import json
import logging
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cutbank.cluster.executors import Cores, Workers
from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.evidence.backtest import Backtest, Backtester
from cutbank.evidence.candidates import Candidate, Evaluation, model_files
from cutbank.evidence.grid import Grid, label, overrides_of, points, toml_lines, usual_grid
from cutbank.evidence.metrics import QUANTILES, Metrics
from cutbank.evidence.trials import live_records, model_at, model_digest, over_history, window
from cutbank.models.portfolio import Options as Portfolio
from cutbank.scheduler.project import Project
from cutbank.store.database import now
from cutbank.store.projects import Records, Store
from cutbank.store.records import Score
from cutbank.trainer.arrays import digest
from cutbank.trainer.calendar import parse_period, shift

_METRICS = "metrics"
_log = logging.getLogger("cutbank")


@dataclass(frozen=True)
class Point:
    """A point of the grid and its metrics, or why it has none. `backtest` names its log in the SQL views."""

    parameters: dict[str, Any]
    backtest: str
    metrics: Metrics
    error: str | None = None


@dataclass(frozen=True)
class Tuning:
    """`best` is the point with the best `metric`; `overrides` are its keys, and `lines` the same for cutbank.toml.

    `looks` counts the different settings that have now been tried on periods of the hold-out window.
    """

    name: str
    first: str
    until: str
    folds: int | None
    metric: str
    points: tuple[Point, ...]
    best: Point
    overrides: dict[str, object]
    holdout: Backtest | None
    looks: int

    @property
    def lines(self) -> str:
        return toml_lines(self.overrides)

    @property
    def gap_open(self) -> bool:
        """Whether a limit came before some gap closed."""
        late = self.holdout is not None and self.holdout.gap_open
        return late or any(point.metrics.get("open_gaps") for point in self.points)

    def summary(self) -> dict[str, Any]:
        """What `tune --json` prints."""
        return {
            "tuning": self.name,
            "from": self.first,
            "until": self.until,
            "folds": self.folds,
            "metric": self.metric,
            "points": [vars(point) for point in self.points],
            "best": self.best.parameters,
            "toml": self.lines,
            "holdout": self.holdout and self.holdout.summary() | {"looks": self.looks},
        }


def tune(
    project: Project,
    grid: Grid | None = None,
    *,
    first: str | None = None,
    until: str | None = None,
    holdout: tuple[str | None, str | None] | None = (None, None),
    folds: int | None = None,
    metric: str | None = None,
    processes: int | None = None,
    workers: Workers | None = None,
    on_point: Callable[[Point], object] | None = None,
) -> Tuning:
    """Judge each point of `grid` from `first` to `until`, by a backtest or by `folds`, and backtest the best later.

    `holdout` gives that later window's first and last period, either of which may be left open, or is None for no look.
    Each point is stored as it ends and passed to `on_point`; a later call runs only those that are not stored.
    Points run on `workers`, such as a cluster, or else in `processes` of this machine: by default one for each core.
    """
    config, live, workers = project.config, live_records(project), workers or Cores(processes)
    grid = usual_grid(config) if grid is None else grid
    if folds is not None and folds < 2:
        raise InputError(f"folds must be at least 2, not {folds}")
    first, until, later = _windows(config, live, first, until, holdout, folds)
    parameters = points(grid)
    configs = [config.with_overrides(overrides_of(config, point)) for point in parameters]
    sense = model_at(configs[0], live, until).sense
    metric, sign = _criterion(config, sense, metric, folds)

    revision = live.observations.revision()
    series, candidates = live.observations.read(None, until, as_of=revision), []
    forecasts = {} if folds else live.forecasts.issues(until)
    for each in (over_history(each, first) for each in configs):
        stages = model_digest(each, model_at(each, live, until if folds else first), first, until)
        files = model_files(each) if workers.remote else None
        candidates.append(
            Candidate(each.stored(), str(each.folder), series, first, until, folds, stages, files, forecasts=forecasts)
        )
    name = f"tuning-{digest([each.name for each in candidates], json.dumps(parameters), metric)[:10]}"
    records = project.store().project(name, "tuning", live, config.stored())
    with records.lease(), records.runs.start("tune"):
        judged = _judge(project.store(), records, parameters, candidates, revision, workers, on_point)
        at = _best(judged, metric, sign)
        shown: dict[str, object] = {"from": first, "until": until, "folds": folds, "sense": sense, "metric": metric}
        shown |= {"grid": parameters, "best": at, "revision": revision, "finished_at": now()}
        records.memos.set("tuning", json.dumps(shown).encode())
        tested, looks = None, 0
        if later is not None:
            _log.info("Hold-out, %s to %s, with %s.", *later, label(parameters[at]))
            tested = Backtester(project.store(), live, *later, phase="holdout").compare(configs[at], None)
            records.scores.save(Score(parameters[at], "holdout", tested.policy.metrics, tested.policy.backtest))
            records.memos.set("tuning", json.dumps(shown | {"holdout": later}).encode())
            looks = _looks(project.store(), live, *later)
    if looks > 1:
        _log.warning("%d settings have now been tried on the hold-out, so it no longer is an unbiased test.", looks)
    overrides = overrides_of(config, parameters[at])
    return Tuning(name, first, until, folds, metric, tuple(judged), judged[at], overrides, tested, looks)


def _windows(
    config: Config,
    live: Records,
    first: str | None,
    until: str | None,
    holdout: tuple[str | None, str | None] | None,
    folds: int | None,
) -> tuple[str, str, tuple[str, str] | None]:
    """The validation window, and the hold-out: by default what follows it, or else the last quarter."""
    frequency = config.data.frequency
    start, end = (text and parse_period(text, frequency) for text in holdout or (None, None))
    if folds and first is None:
        first = live.observations.periods(limit=1)[0]
    periods = window(config, live, first, until or (shift(start, -1, frequency) if start else end))
    if holdout is not None and until is None and start is None:
        periods = periods[: len(periods) - max(2, len(periods) // 4)]
    if len(periods) < 3:
        raise InputError("too few periods to tune on: at least 3 must come before the hold-out. Give an earlier --from")
    if start and start <= periods[-1]:
        raise InputError(f"the hold-out must begin after the validation window, which ends in {periods[-1]}")
    if holdout is None:
        return periods[0], periods[-1], None
    if not (start or end or live.observations.periods(after=periods[-1], limit=1)):
        _log.warning("No data follow %s, so there is no hold-out to check the choice on.", periods[-1])
        return periods[0], periods[-1], None
    later = window(config, live, start or shift(periods[-1], 1, frequency), end)
    return periods[0], periods[-1], (later[0], later[-1])


def _criterion(config: Config, sense: str, metric: str | None, folds: int | None) -> tuple[str, float]:
    """The metric, and the sign that makes less of it better."""
    own = 1.0 if sense == "min" else -1.0
    signs = dict.fromkeys(("mean", *QUANTILES, "cvar", *(() if folds else ("total",))), own) | {"deviation": 1.0}
    if portfolio := isinstance(config.model, Portfolio):
        signs |= {"cvar": 1.0, "icvar": -1.0, "sharpe": -1.0} | ({} if folds else {"drawdown": 1.0, "turnover": 1.0})
    metric = metric or ("icvar" if portfolio else "mean")
    if metric not in signs:
        raise InputError(f"the metric {metric!r} is not one of {', '.join(signs)}")
    return metric, signs[metric]


def _best(judged: Sequence[Point], metric: str, sign: float) -> int:
    def badness(point: Point) -> float:
        value = point.metrics.get(metric)
        if value is None and metric in ("icvar", "sharpe") and point.metrics.get("mean") == 0:
            return 0.0  # staying in cash has no ratio, yet beats a loss
        return math.inf if value is None else sign * value

    scores = [badness(point) for point in judged]
    if min(scores) == math.inf:
        raise InputError(f"no point of the grid has a value of {metric}: give a longer window or another metric")
    return scores.index(min(scores))


def _judge(
    store: Store,
    records: Records,
    parameters: Sequence[dict[str, Any]],
    candidates: Sequence[Candidate],
    revision: int,
    workers: Workers,
    on_point: Callable[[Point], object] | None,
) -> list[Point]:
    judged: dict[int, Point] = {}
    errors = []

    def keep(at: int, outcome: Evaluation) -> None:
        error = None if outcome.error is None else str(outcome.error)
        judged[at] = Point(parameters[at], candidates[at].name, outcome.metrics, error)
        if outcome.error is None:
            phase = "folds" if candidates[at].folds else "validation"
            records.scores.save(Score(parameters[at], phase, outcome.metrics, candidates[at].name))
        else:
            errors.append(outcome.error)
        if on_point is not None:
            on_point(judged[at])

    for at, candidate in enumerate(candidates):
        log = store.find(candidate.name, "tuning", records)
        if log is not None and (stored := log.memos.get(_METRICS)) is not None:
            keep(at, Evaluation(json.loads(stored)))
    waiting = [at for at in range(len(candidates)) if at not in judged]
    # Side by side each takes one core; one alone may take them all.
    threads = None if len(waiting) == 1 else 1
    # A process that is killed cannot clear its own store away.
    with tempfile.TemporaryDirectory(prefix="cutbank-", ignore_cleanup_errors=True) as scratch:
        jobs = [replace(candidates[at], threads=threads, scratch=None if workers.remote else scratch) for at in waiting]
        for position, outcome in workers.run(jobs):
            if outcome.error is None:
                _copy(store.project(jobs[position].name, "tuning", records, jobs[position].table), outcome, revision)
            keep(waiting[position], outcome)
    if len(errors) == len(candidates):
        raise type(errors[0])(f"every point of the grid failed. One of them: {errors[0]}")
    return [judged[at] for at in range(len(candidates))]


def _copy(log: Records, outcome: Evaluation, revision: int) -> None:
    """All of a candidate's decisions or none. Its fits and cuts went with the scratch store, and so do their ids."""
    with log.lease(), log.transaction():
        if log.memos.get(_METRICS) is not None:
            return
        for each in outcome.decisions:
            belief = each.belief and replace(each.belief, fit_id=None, revision=revision)
            log.decisions.log(
                replace(
                    each,
                    belief=belief,
                    revision=revision,
                    configuration=log.configuration,
                    fit_id=None,
                    policy_id=None,
                    run_id=None,
                    watermark=0,
                )
            )
        log.memos.set(_METRICS, json.dumps(outcome.metrics).encode())


def _looks(store: Store, live: Records, first: str, until: str) -> int:
    def overlaps(span: Mapping[str, str]) -> bool:
        return span["from"] <= until and first <= span["until"]

    tried = {
        json.dumps([trial.configuration.get(key, {}) for key in ("seed", "model", "process", "risk")], sort_keys=True)
        for trial in store.projects("backtest", live)
        if any(score.phase == "holdout" and overlaps(score.parameters) for score in trial.scores.all())
    }
    return len(tried)
