"""One point of a grid as a job: it carries its data and model, works in a scratch store and returns plain values."""

import json
import logging
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from cutbank.config.project import FILE_NAME, Config, parse_config
from cutbank.errors import CutbankError, InputError
from cutbank.evidence.folds import cross_validate
from cutbank.evidence.metrics import Metrics, of_decisions
from cutbank.evidence.trials import model_at, model_digest, settings_digest
from cutbank.scheduler.cycle.loop import run_cycle
from cutbank.sqlite_files import belongs_to_database
from cutbank.store.projects import open_store
from cutbank.store.records import LoggedDecision, StoredSeries
from cutbank.trainer.arrays import digest
from cutbank.trainer.planning.model import Forecasts

_SENT = {".py", ".csv", ".tsv", ".txt", ".json", ".toml", ".xlsx", ".parquet", ".npy", ".npz"}
_LARGEST_UNNAMED = 2**20


@dataclass(frozen=True)
class Evaluation:
    """A candidate's metrics and decisions, or the error that ended it."""

    metrics: Metrics = field(default_factory=dict)
    decisions: tuple[LoggedDecision, ...] = ()
    error: CutbankError | None = None


@dataclass(frozen=True, eq=False)
class Candidate:
    """A backtest from `first` to `until` or, with `folds`, a cross-validation over those periods.

    `model` is the hash of its stages. `files` holds the model's files by their path, for a worker that lacks them.
    Its store is made under `scratch`, or else in the temporary folder. `forecasts` are by issue.
    """

    table: Mapping[str, Any]
    folder: str
    series: StoredSeries
    first: str
    until: str
    folds: int | None
    model: str
    files: Mapping[str, bytes] | None = None
    threads: int | None = 1
    scratch: str | None = None
    forecasts: Mapping[str, Forecasts] = field(default_factory=dict)

    @cached_property
    def name(self) -> str:
        """The same for the same work, and for no other."""
        settings = settings_digest(parse_config(self.table, Path(self.folder)))
        data: tuple[object, ...] = (self.series.periods, self.series.variables, self.series.values)
        data += (json.dumps(self.forecasts, sort_keys=True),) if self.forecasts else ()
        return f"{self.first}-{digest(settings, self.until, str(self.folds), self.model, data)[:12]}"

    def __call__(self) -> Evaluation:
        with tempfile.TemporaryDirectory(prefix="cutbank-", dir=self.scratch) as scratch, _quiet():
            try:
                return self._run(Path(scratch))
            except CutbankError as error:
                # Rebuilt as a plain error, since not every subclass survives being sent back.
                return Evaluation(error=(InputError if isinstance(error, InputError) else CutbankError)(str(error)))

    def _run(self, scratch: Path) -> Evaluation:
        config = parse_config(self.table, self._unpack(scratch / "files"))
        if config.training.threads is None:
            config = config.with_overrides({"training.threads": self.threads})
        with open_store("sqlite:///scratch.db", scratch) as store, store.project(config.name).lease() as records:
            records.observations.add(self.series)
            for issued, forecasts in self.forecasts.items():
                records.forecasts.add(issued, forecasts)
            model = model_at(config, records, self.until if self.folds else self.first)
            if model_digest(config, model, self.first, self.until) != self.model:
                raise InputError("the model is not the same on the worker: a file it reads is absent or has changed")
            if self.folds:
                return Evaluation(cross_validate(config, self.series, self.first, self.folds))
            run_cycle(config, records, until=self.until, command="tune")
            decisions = records.decisions.between()
        return Evaluation(of_decisions(config, model, self.series, decisions), tuple(decisions))

    def _unpack(self, root: Path) -> Path:
        """The project's folder. Sent files keep their places around it, so that relative paths hold."""
        if self.files is None:
            return Path(self.folder)

        def moved(path: str) -> Path:
            return root.joinpath(*Path(path).parts[1:])

        moved(self.folder).mkdir(parents=True)
        for path, content in self.files.items():
            moved(path).parent.mkdir(parents=True, exist_ok=True)
            moved(path).write_bytes(content)
        return moved(self.folder)


def model_files(config: Config) -> dict[str, bytes]:
    """What `[model]` names, and the code and small tables beside a custom model. Never the configuration itself."""
    found = set()
    if code := config.model.kind.rpartition(":")[0]:
        beside = _usable((config.folder / code).parent, "*")
        found |= {path for path in beside if path.suffix == ".py" or path.stat().st_size <= _LARGEST_UNNAMED}
    for value in config.model.model_dump().values():
        if isinstance(value, str) and value and not Path(value).is_absolute():
            path = config.folder / value
            found |= {path} if os.path.isfile(path) else set(_usable(path, "**/*") if os.path.isdir(path) else ())  # noqa: PTH112, PTH113
    sent = (path for path in sorted(found) if path.name != FILE_NAME and not belongs_to_database(path))
    return {os.path.normpath(path): path.read_bytes() for path in sent}


def _usable(folder: Path, pattern: str) -> Iterator[Path]:
    for path in folder.glob(pattern):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if path.suffix.lower() in _SENT and not hidden and path.is_file():
            yield path


@contextmanager
def _quiet() -> Iterator[None]:
    """Every candidate would repeat the same notes about its fit."""
    logger = logging.getLogger("cutbank")
    level = logger.level
    logger.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)
