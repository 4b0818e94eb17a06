"""A project, as a program uses it: ingest, run, and read the decisions."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Self

from cutbank.config.project import Config, load_config
from cutbank.scheduler.cycle import amendments
from cutbank.scheduler.cycle.decided import CatchUp, Decided
from cutbank.scheduler.cycle.due import check_frequency
from cutbank.scheduler.cycle.loop import Progress, Stop, run_cycle, train_next
from cutbank.scheduler.status import project_status
from cutbank.store.projects import NoDatabaseError, Records, Store, open_store
from cutbank.store.urls import parse_url, shown
from cutbank.trainer.calendar import parse_period

if TYPE_CHECKING:
    from cutbank.ingest import ReadOptions
    from cutbank.ingest.files import Source
    from cutbank.scheduler.cycle.explanation import Explanation
    from cutbank.scheduler.cycle.forecast_intake import ForecastIntake
    from cutbank.scheduler.cycle.intake import Intake
    from cutbank.scheduler.cycle.replay import Replay
    from cutbank.store.records import Actual
    from cutbank.trainer.policy import Policy
    from cutbank.trainer.processes.check import ProcessCheck
    from cutbank.trainer.records import Result
    from cutbank.trainer.sddp.parallel import LearnerPool


class Project:
    """A configuration and its database, for one thread. Looking creates nothing; the first write creates the database.

    A call that writes holds the project meanwhile, and raises BusyError if another process does. With a `crew`,
    such as a cluster, the passes of its training run there.
    """

    def __init__(self, config: Config, crew: LearnerPool | None = None) -> None:
        self.config, self.crew = config, crew
        self._store: Store | None = None
        self._records: Records | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        if self._store is not None:
            self._store.close()
        self._store = self._records = None

    def ingest(
        self, *sources: Source, options: ReadOptions | None = None, overwrite: bool = False, as_is: bool = False
    ) -> Intake:
        """Store files or DataFrames, read by `[data]`: all or nothing. A stored value changes only with `overwrite`.

        `as_is` takes a portfolio's new returns even if they are far larger than all stored ones.
        """
        from cutbank.scheduler.cycle.intake import ingest_sources

        return ingest_sources(self.config, self.records(), sources, options, overwrite=overwrite, as_is=as_is)

    def forecast(
        self, *sources: Source, issued: str | None = None, options: ReadOptions | None = None
    ) -> ForecastIntake:
        """Store forecasts from files or DataFrames, for the decisions from `issued` on: by default the next one."""
        from cutbank.scheduler.cycle.forecast_intake import store_forecasts

        return store_forecasts(self.config, self.records(), sources, options, issued=issued)

    def check(self) -> ProcessCheck:
        """Set the fitted process beside the history. Its `summary()` is what `cutbank check --json` prints."""
        from cutbank.scheduler.cycle.checking import check_project

        return check_project(self.config, self.find())

    def run(
        self,
        until: str | None = None,
        *,
        on_decision: Callable[[Decided], object] | None = None,
        progress: Progress | bool | None = None,
        stop: Stop | None = None,
    ) -> CatchUp:
        """Decide every period that has data and no decision, oldest first, up to `until`.

        `on_decision` gets each decision once it is committed, and `progress` the period and each iteration's bounds.
        Once `stop()` is true, training is saved and no more is decided.
        """
        until = self._period(until)
        if (records := self.find()) is None:
            return CatchUp()
        with self.showing(progress) as shown:
            return run_cycle(
                self.config, records, until=until, on_decision=on_decision, progress=shown, stop=stop, crew=self.crew
            )

    def train(
        self, *, refit: bool = False, progress: Progress | bool | None = None, stop: Stop | None = None
    ) -> Result:
        """Train the policy for the next period, after a new fit if `refit`, and log no decision."""
        with self.showing(progress) as shown:
            return train_next(self.config, self.records(), refit=refit, progress=shown, stop=stop, crew=self.crew)

    def ask(
        self,
        values: Mapping[str, float] | None = None,
        *,
        progress: Progress | bool | None = None,
        stop: Stop | None = None,
    ) -> Decided:
        """The latest period again, with these incoming states or observations. Nothing is stored, or waited for."""
        from cutbank.scheduler.cycle.what_if import ask

        with self.showing(progress) as shown:
            return ask(self.config, self.find(), values or {}, shown, stop)

    def explain(
        self,
        period: str,
        *,
        run_stored_code: bool = False,
        progress: Progress | bool | None = None,
        stop: Stop | None = None,
    ) -> Explanation:
        """Split the change since the decision before among its causes. Nothing is stored, or waited for."""
        from cutbank.scheduler.cycle.explanation import explain

        period = parse_period(period, self.config.data.frequency)
        with self.showing(progress) as shown:
            return explain(self.config, self.find(), period, run_stored_code, shown, stop)

    def policy(self, period: str | None = None) -> Policy:
        """That of a decided period, by default the latest. Training it further stores nothing."""
        from cutbank.scheduler.cycle.recall import logged_decision, recall

        logged = logged_decision(self.find(), self._period(period))
        return recall(self.records(), logged, self.config).policy(self.config.training.settings(self.config.seed))

    def record(self, period: str, values: Mapping[str, float]) -> Actual:
        """Say what state a period really reached, and what was really done. The next period starts from that state."""
        return amendments.record_actual(self.config, self.records(), period, values)

    def skip(self, period: str, until: str | None = None) -> list[str]:
        """Go on without deciding this period, or those from it up to `until`."""
        return amendments.skip_periods(self.config, self.records(), period, until)

    def accept(self, period: str) -> list[str]:
        """Let a period be decided on its implausible data as they now stand, and describe those values."""
        return amendments.accept_period(self.config, self.records(), period)

    def decisions(
        self, first: str | None = None, until: str | None = None, *, last: int | None = None
    ) -> list[Decided]:
        """The logged decisions of a range of periods, or the `last` few of them, oldest first."""
        first, until, records = self._period(first), self._period(until), self.find()
        return [Decided.of(each) for each in records.decisions.between(first, until, limit=last)] if records else []

    def replay(self, period: str, *, run_stored_code: bool = False) -> Replay:
        """Derive a past decision again from what the store held then, and compare.

        If a custom model's code has changed since, that of the time is run only with `run_stored_code`.
        """
        from cutbank.scheduler.cycle.replay import replay

        period = parse_period(period, self.config.data.frequency)
        return replay(self.records(), period, self.config.folder, run_stored_code=run_stored_code)

    def status(self) -> dict[str, Any]:
        """What `cutbank status --json` prints."""
        return project_status(self.config, self.find(), shown(parse_url(self.config.database_url, self.config.folder)))

    def store(self, *, create: bool = True) -> Store:
        """The open database. This and the methods below are for Cutbank's own use."""
        if self._store is None:
            self._store = open_store(self.config.database_url, self.config.folder, create=create)
        return self._store

    def records(self) -> Records:
        """The project's part of the database, created if need be."""
        if self._records is None:
            self._records = self.store().project(self.config.name)
        check_frequency(self.config, self._records)
        return self._records

    def find(self) -> Records | None:
        """The same, or None if nothing is stored yet."""
        try:
            self._records = self._records or self.store(create=False).find(self.config.name)
        except NoDatabaseError:
            return None
        return self._records and self.records()

    def showing(self, progress: Progress | bool | None) -> AbstractContextManager[Progress | None]:
        """The callback that a `progress` argument stands for."""
        from cutbank.trainer.progress import showing

        return showing(progress, self.config.training.settings(self.config.seed))

    def _period(self, text: str | None) -> str | None:
        return None if text is None else parse_period(text, self.config.data.frequency)


def open_project(folder: str | os.PathLike[str] = ".", overrides: Mapping[str, object] | None = None) -> Project:
    """The project in a folder with `cutbank.toml`. `overrides` sets dotted keys, as in `{"training.gap": 0.001}`."""
    config = load_config(folder)
    return Project(config.with_overrides(overrides) if overrides else config)
