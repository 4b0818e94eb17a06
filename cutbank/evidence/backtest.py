"""The cycle over history, beside its baselines. Each strategy has a stored log of its own, apart from the live one."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from cutbank.config.project import Config
from cutbank.errors import BusyError, CutbankError, InfeasibleError, InputError
from cutbank.evidence.aftermath import Aftermath
from cutbank.evidence.baselines import BASELINES, HINDSIGHT, POLICY, Strategy, follow_rule
from cutbank.evidence.baselines import baselines as baselines_of
from cutbank.evidence.hindsight import best_plan
from cutbank.evidence.metrics import Metrics, of_decisions
from cutbank.evidence.trials import live_records, model_at, note_model, open_trial, over_history, window
from cutbank.evidence.user_rule import UserRule
from cutbank.scheduler.cycle.decided import Decided
from cutbank.scheduler.cycle.due import next_turn
from cutbank.scheduler.cycle.learning import process_spec
from cutbank.scheduler.cycle.loop import Progress, Stop, run_cycle
from cutbank.scheduler.project import Project
from cutbank.store.database import now
from cutbank.store.projects import Records, Store
from cutbank.store.records import Score
from cutbank.trainer.modelling.names import suggestion
from cutbank.trainer.records import briefly

_log = logging.getLogger("cutbank")


@dataclass(frozen=True)
class Performance:
    """One strategy's decisions and metrics. `backtest` is its name in the SQL views."""

    backtest: str
    decisions: tuple[Decided, ...]
    metrics: Metrics

    def __repr__(self) -> str:
        return f"<Performance over {len(self.decisions):,} periods: {briefly(self.metrics)}>"


@dataclass(frozen=True)
class Backtest:
    """The policy's performance from `first` to `until`, each baseline's, and why any baseline `failed`."""

    first: str
    until: str
    sense: str
    policy: Performance
    baselines: dict[str, Performance]
    failed: dict[str, str]

    def __repr__(self) -> str:
        totals = {name: each.metrics["total"] for name, each in {POLICY: self.policy, **self.baselines}.items()}
        failed = f"; failed: {', '.join(self.failed)}" if self.failed else ""
        return f"<Backtest from {self.first} to {self.until}, with the totals {briefly(totals, 10)}{failed}>"

    @property
    def gap_open(self) -> bool:
        """Whether a limit came before the gap closed in one of the policy's periods."""
        return bool(self.policy.metrics["open_gaps"])

    def summary(self) -> dict[str, Any]:
        """What `backtest --json` prints."""
        return {
            "backtest": self.policy.backtest,
            "from": self.first,
            "until": self.until,
            "sense": self.sense,
            "periods": [each.summary() for each in self.policy.decisions],
            "metrics": self.policy.metrics,
            "baselines": {name: each.metrics for name, each in self.baselines.items()},
            "failed": self.failed,
        }


def backtest(
    project: Project,
    first: str | None = None,
    until: str | None = None,
    *,
    baselines: Sequence[str] | None = None,
    on_decision: Callable[[Decided], object] | None = None,
    progress: Progress | bool | None = None,
    stop: Stop | None = None,
) -> Backtest:
    """Decide the periods from `first` to `until` as `run` would have, from the model's initial state.

    `baselines` names those to run, or rules as `FILE.py:FUNCTION`; by default, all that apply but hindsight.
    A later call goes on from the decisions that still hold.
    `on_decision` gets the policy's new decisions. Once `stop()` is true the work is saved and KeyboardInterrupt raised.
    """
    live = live_records(project)
    periods = window(project.config, live, first, until)
    with project.showing(progress) as shown:
        run = Backtester(project.store(), live, periods[0], periods[-1], shown, stop or (lambda: False))
        return run.compare(project.config, baselines, on_decision)


@dataclass(frozen=True)
class Backtester:
    """Runs strategies over one window. `phase` labels their stored scores."""

    store: Store
    live: Records
    first: str
    until: str
    progress: Progress | None = None
    stop: Stop = lambda: False
    phase: str = "backtest"

    def compare(
        self, config: Config, names: Sequence[str] | None, on_decision: Callable[[Decided], object] | None = None
    ) -> Backtest:
        """The policy, then the baselines. The scores of all are stored with the policy's log."""
        config, revision = over_history(config, self.first), self.live.observations.revision()
        chosen = _chosen(config, names)
        sense = model_at(config, self.live, self.first).sense
        main, policy = self._run(POLICY, Strategy(config), on_decision=on_decision)
        aftermath = Aftermath.of(config, main, self.until, self.stop) if chosen else None
        others, failed = {}, {}
        for name, strategy in chosen.items():
            _log.info("Baseline: %s.", name.replace("_", " "))
            try:
                strategy = self._hindsight(config, policy, aftermath) if name == HINDSIGHT else strategy
                _, others[name] = self._run(name, strategy, main)
            except BusyError:
                raise
            except CutbankError as error:
                _log.warning("The baseline %s failed: %s", name, error)
                failed[name] = str(error)
        if aftermath is not None:
            everyone = [policy, *others.values()]
            for each, end in zip(
                everyone, aftermath.beyond_policy([x.decisions[-1].state for x in everyone]), strict=True
            ):
                total, *rest = each.metrics.items()
                each.metrics.clear()
                each.metrics.update([total, ("end_value", end), ("total_with_end", (total[1] or 0.0) + end), *rest])
        span = {"from": self.first, "until": self.until}
        shown = span | {"phase": self.phase, "sense": sense, "revision": revision, "finished_at": now()}
        with main.lease(), main.transaction():
            for name, each in {POLICY: policy, **others}.items():
                main.scores.save(Score({"strategy": name, **span}, self.phase, each.metrics, each.backtest))
            main.memos.set(self.phase, json.dumps(shown | {"strategies": [POLICY, *others]}).encode())
        return Backtest(self.first, self.until, sense, policy, others, failed)

    def _hindsight(self, config: Config, policy: Performance, aftermath: Aftermath | None) -> Strategy:
        """The plan is made only if a stored run does not hold already."""
        plan = cache(partial(best_plan, config, self.live, [each.period for each in policy.decisions], aftermath))
        return Strategy(config, f"{HINDSIGHT} {self.until}", lambda _, situation, __: plan()[situation.period])

    def _run(
        self,
        name: str,
        strategy: Strategy,
        main: Records | None = None,
        on_decision: Callable[[Decided], object] | None = None,
    ) -> tuple[Records, Performance]:
        config = strategy.config
        model = model_at(config, self.live, self.first)
        trial = open_trial(self.store, self.live, strategy, model, self.until)
        with trial.lease(), _dating_faults(config, trial):
            note_model(trial, config, model, self.until)
            trial.name_strategy(name)
            if main is not None and strategy.rule in (None, "mean_forecast"):
                self._share_fit(main, trial, config)
            if strategy.rule is not None:
                follow_rule(strategy, trial, self.until, self.stop)
            else:
                run_cycle(
                    config,
                    trial,
                    until=self.until,
                    on_decision=on_decision,
                    progress=self.progress,
                    stop=self.stop,
                    command="backtest",
                )
        if self.stop():
            raise KeyboardInterrupt
        decisions = trial.decisions.between(self.first, self.until)
        measured = of_decisions(config, model, trial.observations.read(self.first, self.until), decisions)
        return trial, Performance(trial.name, tuple(map(Decided.of, decisions)), measured)

    def _share_fit(self, main: Records, trial: Records, config: Config) -> None:
        """Spare a baseline the first fit, where it would come out the same as the policy's."""
        opening = main.decisions.get(self.first)
        stored = main.fits.get(opening.fit_id) if opening and opening.fit_id else None
        if stored is not None and trial.fits.latest() is None and stored.settings == process_spec(config).fitting():
            fit = main.fits.load(stored.id)
            trial.fits.save(fit, period=stored.period, revision=stored.revision, settings=stored.settings)


@contextmanager
def _dating_faults(config: Config, trial: Records) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        error.args = (f"in {next_turn(config, trial).period}, {error}",)
        raise


def _chosen(config: Config, names: Sequence[str] | None) -> dict[str, Strategy]:
    offered = baselines_of(config)
    if names is None:
        return offered
    offered[HINDSIGHT] = Strategy(config)
    for name in names:
        if ".py:" in name:
            rule = UserRule(name, config.folder)
            offered[name] = Strategy(config.with_overrides({"risk": None}), rule.identity, rule.decide)
        elif name not in BASELINES:
            known = f"{', '.join(BASELINES)} or FILE.py:FUNCTION{suggestion(name, BASELINES)}"
            raise InputError(f"there is no baseline {name!r}: use {known}")
        elif name not in offered:
            raise InputError(f"the baseline {name} does not apply to this project: use {', '.join(offered)}")
    return {name: offered[name] for name in names}
