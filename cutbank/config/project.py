"""`cutbank.toml`. Reading it imports no solver and no pandas."""

import copy
import datetime
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from cutbank.config.durations import parse_duration
from cutbank.config.faults import describe
from cutbank.config.schedule import NotifyConfig, ScheduleConfig
from cutbank.errors import InputError
from cutbank.ingest.decoding import read_text
from cutbank.ingest.options import Recipe
from cutbank.models import ModelOptions, options_class
from cutbank.trainer.calendar import cycle_length, parse_period
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.settings import Bounds, CutForm, IntegerCuts, IntegerStages, Sampling, Settings, Solver

FILE_NAME = "cutbank.toml"

# The other keys may hold passwords, and have no bearing on a decision.
_DECIDING = ("name", "seed", "data", "model", "process", "risk", "training")

_Count = Annotated[int, Field(strict=True, ge=1)]


@contextmanager
def _as_key_fault() -> Iterator[None]:
    """Hand an InputError to pydantic, which knows the key."""
    try:
        yield
    except InputError as error:
        raise ValueError(str(error)) from None


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DataConfig(Recipe):
    """`[data]`: how files are read, the first period to decide, and what to do about missing or wild data."""

    start: str | None = None
    holidays: tuple[str, ...] = ()
    missing_periods: Literal["stop", "skip"] = "stop"
    implausible: Literal["warn", "hold"] = "warn"

    @field_validator("start", "holidays")
    @classmethod
    def _periods(cls, value: str | tuple[str, ...] | None, info: ValidationInfo) -> str | tuple[str, ...] | None:
        if value is None or "frequency" not in info.data:
            return value
        with _as_key_fault():
            if isinstance(value, str):
                return parse_period(value, info.data["frequency"])
            return tuple(parse_period(period, info.data["frequency"]) for period in value)


class RiskConfig(_Table):
    """`[risk]`: a spec that weighs the next regime, or one that weighs all next outcomes together."""

    regimes: str | dict[str, Any] | None = None
    measure: str | dict[str, Any] | None = None

    @field_validator("regimes", "measure")
    @classmethod
    def _known_measure(cls, spec: Any, info: ValidationInfo) -> Any:
        if spec is not None and (info.context or {}).get("check_risk", True):
            from cutbank.trainer.risk.specs import parse_risk

            with _as_key_fault():
                parse_risk(spec)
        return spec

    @model_validator(mode="after")
    def _only_one(self) -> Self:
        if self.regimes is not None and self.measure is not None:
            raise ValueError("set regimes or measure, not both")
        return self


class TrainingConfig(_Table):
    """`[training]`: the engine's settings, for each period, and what to do if a limit comes with the gap open."""

    gap: float = Field(default=0.01, strict=True, ge=0, lt=1)
    time_limit: float | None = 600.0
    iterations: Annotated[int, Field(strict=True, ge=0)] | None = None
    at_deadline: Literal["decide", "hold"] = "decide"
    solver: Solver = Settings.solver
    bounds: Bounds = Settings.bounds
    confidence: float = Field(default=Settings.confidence, strict=True)
    cuts: CutForm = Settings.cuts
    sampling: Sampling = Settings.sampling
    integers: IntegerStages = Settings.integers
    integer_cuts: IntegerCuts = Settings.integer_cuts
    paths: _Count | None = None
    threads: _Count | None = None

    @field_validator("time_limit", mode="before")
    @classmethod
    def _seconds(cls, duration: Any) -> float | None:
        with _as_key_fault():
            return None if duration in (None, "none") else parse_duration(duration)

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.bounds == "outer" and self.at_deadline == "hold":
            raise ValueError('with bounds = "outer" no gap ever closes, so at_deadline = "hold" would never decide')
        with _as_key_fault():
            self.settings(0)
        return self

    def settings(self, seed: int) -> Settings:
        """These keys as the engine takes them."""
        return Settings(**self.model_dump(exclude={"at_deadline"}), seed=seed)


class AnswersConfig(_Table):
    """`[answers]`: the paths behind a decision's outlook, and the levels on a value curve. With 0 there is none."""

    paths: Annotated[int, Field(strict=True, ge=0, le=100_000)] = 100
    levels: Annotated[int, Field(strict=True, ge=0, le=1000)] = 11


class Config(_Table):
    """A project's settings. Make one with `load_config` or `parse_config`."""

    name: str = Field(min_length=1, max_length=200)
    database: str = Field(default="sqlite:///cutbank.db", min_length=1, repr=False)
    seed: int = Field(default=0, strict=True, ge=0, lt=2**32)
    data: DataConfig = DataConfig()
    model: ModelOptions
    process: ProcessSpec = ProcessSpec()
    risk: RiskConfig = RiskConfig()
    training: TrainingConfig = Field(default={}, validate_default=True)
    answers: AnswersConfig = AnswersConfig()
    schedule: ScheduleConfig = ScheduleConfig()
    notify: NotifyConfig = NotifyConfig()

    _folder: Path
    _table: dict[str, Any]

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.isprintable() or not name.strip():
            raise ValueError("must be one line of printable text")
        return name

    @field_validator("model", mode="before")
    @classmethod
    def _of_its_kind(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or not isinstance(table.get("kind"), str):
            raise ValueError('needs a kind, such as kind = "portfolio" or kind = "my_model.py:build"')
        with _as_key_fault():
            return options_class(table["kind"]).model_validate(table)

    @field_validator("training", mode="before")
    @classmethod
    def _with_the_models_defaults(cls, table: Any, info: ValidationInfo) -> Any:
        model = info.data.get("model")
        return {**model.training_defaults(), **table} if model and isinstance(table, Mapping) else table

    @model_validator(mode="after")
    def _suits_the_calendar(self) -> Self:
        frequency, end = self.data.frequency, self.model.end
        key = "process.seasons"
        try:
            cycle_length(self.process.seasons, frequency)
            key = "model.end"
            if end is not None and parse_period(end, frequency) < (self.data.start or ""):
                raise InputError(f"{end} is before data.start, {self.data.start}")
        except InputError as error:
            raise ValueError(f"{key}: {error}") from None
        return self

    @property
    def folder(self) -> Path:
        """The project's folder, to which paths in the configuration are relative."""
        return self._folder

    @property
    def database_url(self) -> str:
        """`CUTBANK_DATABASE` or else `database`. It may hold a password, or a SQLite path relative to `folder`."""
        return os.environ.get("CUTBANK_DATABASE") or self.database

    def stored(self) -> dict[str, Any]:
        """The keys that bear on a decision, as they were written, for `parse_config` to read back."""
        return {key: copy.deepcopy(value) for key, value in self._table.items() if key in _DECIDING}

    def with_overrides(self, overrides: Mapping[str, object]) -> "Config":
        """A checked copy with dotted keys set, such as `{"model.loss_limit": 0.05}`. None takes a key out."""
        table = copy.deepcopy(self._table)
        for dotted, value in overrides.items():
            *parents, key = dotted.split(".")
            inner = table
            for parent in parents:
                inner = inner.setdefault(parent, {})
                if not isinstance(inner, dict):
                    raise InputError(f"cannot set {dotted}: {parent} is not a table")
            if value is None:
                inner.pop(key, None)
            else:
                inner[key] = value
        return parse_config(table, self.folder, f"with {', '.join(overrides)} set")


def load_config(folder: str | os.PathLike[str] = ".", *, check_risk: bool = True) -> Config:
    """Read and check the `cutbank.toml` in a folder. Checking a risk spec imports SciPy, so `status` does not."""
    path = Path(folder) / FILE_NAME
    if not path.is_file():
        raise InputError(
            f"there is no {FILE_NAME} in {path.parent.absolute()}. Name the project's folder with -C DIR, "
            "or make one with `cutbank init` or `cutbank demo`."
        )
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        backslash = "Unescaped" in str(error) or "hex value" in str(error)
        hint = " Write a path with backslashes in single quotes." if backslash else ""
        line = re.search(r"line (\d+)", str(error))
        if line and re.search("[\xa0\u2018\u2019\u201c\u201d]", text.split("\n")[int(line[1]) - 1]):
            hint += " That line has a curly quote or a no-break space, as pasted text may: type it again."
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply.") from None
    return parse_config(table, path.parent, str(path), check_risk=check_risk)


def parse_config(table: Mapping[str, Any], folder: Path, source: str = FILE_NAME, *, check_risk: bool = True) -> Config:
    """Check a configuration that is already a table. Messages begin with `source`."""
    table = _dates_as_text(table)
    try:
        config = Config.model_validate(table, context={"check_risk": check_risk})
    except ValidationError as error:
        tables = {name: field.annotation for name, field in Config.model_fields.items()}
        with suppress(InputError, KeyError, TypeError, AttributeError):
            tables["model"] = options_class(table["model"]["kind"])
        raise InputError(describe(error, table, tables, source)) from None
    config._folder, config._table = folder.absolute(), dict(table)
    return config


def _dates_as_text(value: Any) -> Any:
    """TOML reads an unquoted 2021-03-05 as a date, which JSON could not keep."""
    if isinstance(value, Mapping):
        return {key: _dates_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_dates_as_text(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
