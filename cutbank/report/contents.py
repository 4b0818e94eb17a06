"""What a report shows, read from the store as plain values."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from cutbank.errors import InputError
from cutbank.report.words import regime_meaning
from cutbank.store.projects import Records, Store
from cutbank.store.records import CurveRow, Json, LoggedDecision, OutlookRow, Score
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import season_of
from cutbank.trainer.processes.check import ProcessCheck, check_process
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import load_process
from cutbank.trainer.records import Iteration, Learned

MOST_PERIODS, RECENT = 1000, 36
_DECIDING = ("seed", "model", "process", "risk")


class Source(Protocol):
    """What `cutbank.open_project` returns."""

    def find(self) -> Records | None: ...

    def store(self) -> Store: ...


class Outlook(Protocol):
    """What `cutbank.simulate_project` returns: each state as (paths, periods)."""

    @property
    def periods(self) -> Sequence[str]: ...

    @property
    def states(self) -> Mapping[str, Floats]: ...


@dataclass(frozen=True, eq=False)
class RegimeHistory:
    """`mean` and `std` are (regimes, variables), averaged over the seasons. A regime may be a trajectory or a node."""

    kind: str
    fitted: tuple[str, str]
    variables: tuple[str, ...]
    seasons: int
    transition: Floats
    mean: Floats
    std: Floats

    @property
    def meanings(self) -> list[str]:
        """Each regime in a few words: how its means and spreads stand to those of all regimes, by their time shares."""
        shares = np.linalg.matrix_power((self.transition + np.eye(len(self.mean))) / 2, 4096).mean(axis=0)
        usual, spread = shares @ self.mean, np.maximum(shares @ self.std, 1e-300)
        pairs = zip((self.mean - usual) / spread, self.std / spread, shares.tolist(), strict=True)
        return [
            regime_meaning(self.variables, moved.tolist(), float(wide.mean()), share) for moved, wide, share in pairs
        ]


@dataclass(frozen=True, eq=False)
class StoredCostToGo:
    """The cuts and points of what follows today's decision, as costs, and today's belief over hidden nodes."""

    variables: tuple[str, ...]
    learned: Learned
    belief: Floats | None


@dataclass(frozen=True, eq=False)
class StoredStrategy:
    """One line of a backtest. `course` is a portfolio's wealth from 1, or else the objective summed so far."""

    metrics: Mapping[str, float | None]
    periods: tuple[str, ...]
    course: Floats


@dataclass(frozen=True, eq=False)
class StoredBacktest:
    """`outdated` says why it may not speak for today's policy."""

    first: str
    until: str
    sense: str
    holdout: bool
    strategies: dict[str, StoredStrategy]
    outdated: str | None


@dataclass(frozen=True, eq=False)
class StoredTuning:
    """The points that have a score, the `best` of them, and its score on the hold-out window."""

    first: str
    until: str
    folds: int | None
    sense: str
    metric: str
    points: tuple[Score, ...]
    best: Score
    holdout_window: Sequence[str] | None
    holdout: Score | None
    outdated: str | None


@dataclass(frozen=True, eq=False)
class Observed:
    """The latest `values` (periods, names), and their seasons' 10%, 50% and 90% quantiles since the fit began."""

    periods: tuple[str, ...]
    names: tuple[str, ...]
    values: Floats
    usual: Floats


@dataclass(frozen=True, eq=False)
class Contents:
    """`decisions` are the latest ones, oldest first. `iterations` are those of one training, for `trained`.

    `expected` and `curves` are the outlook and the value curves that were stored with the last decision.
    """

    name: str
    decisions: Sequence[LoggedDecision] = ()
    sense: str = "min"
    data_until: str | None = None
    regimes: RegimeHistory | None = None
    iterations: Sequence[Iteration] = ()
    trained: str | None = None
    future: StoredCostToGo | None = None
    outlook: Outlook | None = None
    backtest: StoredBacktest | None = None
    tuning: StoredTuning | None = None
    settings: Json = field(default_factory=dict)
    check: ProcessCheck | None = None
    observed: Observed | None = None
    expected: Sequence[OutlookRow] = ()
    curves: Sequence[CurveRow] = ()

    @property
    def portfolio(self) -> bool:
        return bool(self.settings.get("model", {}).get("kind") == "portfolio")


def project_contents(project: Source, outlook: Outlook | None = None) -> Contents:
    """The project's latest decision, backtest and tuning. It writes nothing, and does not wait for a writer."""
    live = project.find()
    if live is None or (span := live.observations.span()) is None:
        raise InputError("there is nothing to report yet: begin with `cutbank ingest FILE` and `cutbank run`")
    decisions, store = live.decisions.between(limit=MOST_PERIODS), project.store()
    settings = decisions[-1].configuration if decisions else {}
    contents = Contents(
        live.name,
        decisions,
        data_until=span[1],
        outlook=outlook,
        backtest=_backtest(store, live, settings),
        tuning=_tuning(store, live),
        settings=settings,
    )
    if not decisions or (policy := live.policies.get(decisions[-1].policy_id or 0)) is None:
        return contents
    iterations, trained = _training(live, decisions)
    return replace(
        contents,
        sense=policy.sense,
        regimes=_regimes(live, decisions[-1].fit_id),
        check=_check(live, decisions[-1]),
        iterations=iterations,
        trained=trained,
        future=_future(live, decisions[-1], policy.id),
        observed=_observed(live, decisions[-1]),
        expected=live.decisions.outlook(decisions[-1].period),
        curves=live.decisions.curves(decisions[-1].period),
    )


def _regimes(live: Records, fit_id: int | None) -> RegimeHistory | None:
    if fit_id is None:
        return None
    fit, tables = live.fits.load(fit_id), live.fits.tables(fit_id)
    seasons = tables[:1] if fit.kind == "kernel" else tables
    mean, std = np.mean([each.mean for each in seasons], axis=0), np.mean([each.std for each in seasons], axis=0)
    return RegimeHistory(fit.kind, (fit.first, fit.last), fit.names, len(seasons), tables[0].transition, mean, std)


def _observed(live: Records, today: LoggedDecision) -> Observed | None:
    if today.fit_id is None:
        return None
    fit = live.fits.load(today.fit_id)
    series = live.observations.read(fit.first, today.period, fit.names, as_of=today.revision)
    seasons = np.array([season_of(period, fit.spec.seasons, fit.frequency) for period in series.periods])
    with warnings.catch_warnings(action="ignore"):  # a season may have no value
        usual = [np.nanquantile(series.values[seasons == each], [0.1, 0.5, 0.9], axis=0) for each in seasons[-RECENT:]]
    return Observed(series.periods[-RECENT:], fit.names, series.values[-RECENT:], np.stack(usual, axis=1))


def _check(live: Records, today: LoggedDecision) -> ProcessCheck | None:
    """The decision's process beside the data that it had, if they are enough."""
    if today.fit_id is None:
        return None
    fit = live.fits.load(today.fit_id)
    series = live.observations.read(fit.first, today.period, fit.names, as_of=today.revision)
    history = History.from_rows(series.periods, fit.names, series.values, fit.frequency)
    try:
        return check_process(load_process(fit), history)
    except InputError:
        return None


def _training(live: Records, decisions: Sequence[LoggedDecision]) -> tuple[list[Iteration], str | None]:
    """The longest training of the newest policy that had any, and its period if it was part of a decision."""
    for policy_id in dict.fromkeys(each.policy_id for each in reversed(decisions) if each.policy_id):
        calls: list[list[Iteration]] = []
        for each in live.policies.iterations(policy_id):
            # A call's clock starts at zero, and its numbers go on from the call before.
            if not calls or each.seconds < calls[-1][-1].seconds or _loosened(calls[-1][-1], each):
                calls.append([])
            calls[-1].append(each)
        if calls:
            longest = max(reversed(calls), key=len)
            return longest, _period_of(longest[-1], [each for each in decisions if each.policy_id == policy_id])
    return [], None


def _loosened(before: Iteration, after: Iteration) -> bool:
    """Within one call the bounds only close in, so a jump of either past the other marks a new state."""
    pairs = ((after.upper_bound, before.lower_bound), (before.upper_bound, after.lower_bound))
    return any(high is not None and low is not None and high < low for high, low in pairs)


def _period_of(last: Iteration, decisions: Sequence[LoggedDecision]) -> str | None:
    done = 0
    for each in decisions:
        done += each.iterations
        if each.iterations and done == last.number:
            return each.period
    return None


def _future(live: Records, today: LoggedDecision, policy_id: int) -> StoredCostToGo | None:
    signature = live.policies.signatures(policy_id).get(today.node or "")
    if signature is None or not signature.variables:
        return None
    learned = live.policies.learned(policy_id, today.watermark)[str(today.node)]
    belief = np.array(today.belief.probabilities) if today.belief and signature.members > 1 else None
    return StoredCostToGo(signature.variables, learned, belief) if len(learned.cuts.intercept) else None


def _latest(projects: Sequence[Records], memo: str) -> tuple[Records, dict[str, Any]] | None:
    found = [(each, json.loads(content)) for each in projects if (content := each.memos.get(memo)) is not None]
    return max(found, key=lambda pair: pair[1]["finished_at"], default=None)


def _corrected(live: Records, shown: Json) -> str | None:
    changed = live.observations.earliest_change(shown["revision"])
    last = (shown.get("holdout") or [shown["until"]])[-1]
    return "The data of these periods have changed since." if changed is not None and changed <= last else None


def _backtest(store: Store, live: Records, settings: Json) -> StoredBacktest | None:
    """The latest backtest, or else the latest look at a hold-out."""
    trials = {each.name: each for each in store.projects("backtest", live)}
    if (found := _latest([*trials.values()], "backtest") or _latest([*trials.values()], "holdout")) is None:
        return None
    main, shown = found
    scores, strategies = main.scores.all(), {}
    for name in shown["strategies"]:
        wanted = {"strategy": name, "from": shown["from"], "until": shown["until"]}
        score = next(each for each in scores if each.parameters == wanted and each.phase == shown["phase"])
        decisions = trials[str(score.backtest)].decisions.between(shown["from"], shown["until"])
        if "sharpe" in score.metrics:
            wealth = np.array([sum(each.incoming.values()) for each in decisions])
            course = wealth / wealth[0]
        else:
            course = np.cumsum([each.objective or 0.0 for each in decisions])
        strategies[name] = StoredStrategy(score.metrics, tuple(each.period for each in decisions), course)
    outdated = _corrected(live, shown)
    if settings and any(main.configuration.get(key, {}) != settings.get(key, {}) for key in _DECIDING):
        outdated = outdated or "It was run with other settings than today's decision."
    return StoredBacktest(
        shown["from"], shown["until"], shown["sense"], shown["phase"] == "holdout", strategies, outdated
    )


def _tuning(store: Store, live: Records) -> StoredTuning | None:
    if (found := _latest(store.projects("tuning", live), "tuning")) is None:
        return None
    records, shown = found
    scores = records.scores.all()
    judged = [
        next((each for each in scores if each.phase != "holdout" and each.parameters == point), None)
        for point in shown["grid"]
    ]
    if (best := judged[shown["best"]]) is None:
        return None
    window = shown.get("holdout")
    return StoredTuning(
        shown["from"],
        shown["until"],
        shown["folds"],
        shown["sense"],
        shown["metric"],
        tuple(replace(each, parameters=point) for each, point in zip(judged, shown["grid"], strict=True) if each),
        best,
        window,
        next((each for each in reversed(scores) if window and each.phase == "holdout"), None),
        _corrected(live, shown),
    )
