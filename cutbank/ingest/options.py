"""What a user can say about their files: how to read them, and what to make of them."""

import codecs
import datetime
import re
import shlex
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Frequency = Literal["hour", "day", "business_day", "week", "month"]
Method = Literal["compound", "sum", "mean", "last"]

_TIME_PARTS = ("date", "year", "quarter", "month", "week", "day", "time", "hour", "minute", "period")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


class ReadOptions(BaseModel):
    """Settles what the reader would otherwise work out from the file. docs/reading.md describes each."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    columns: tuple[str, ...] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: tuple[str, ...] = ()
    sentinels: bool = True
    time_column: str | None = None
    series_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd", "my", "ym", "wy", "yw", "qy", "yq"] | None = None
    date_format: str | None = None
    grid_year: Literal["start", "end"] | None = None
    timezone: str | None = None
    member: str | None = None
    sheet: str | None = None
    table: str | None = None
    query: str | None = None
    times: Literal["start", "end"] | None = None
    time_parts: dict[str, str] | None = None
    across: Literal["hours", "days"] | None = None
    transactions: bool | None = None
    skip_rows: int = Field(default=0, ge=0)
    skip_footer: int = Field(default=0, ge=0)
    skip_matching: tuple[str, ...] = ()

    @field_validator("columns", "missing", "skip_matching", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("columns")
    @classmethod
    def _some_columns(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if value is not None and not (value and all(name.strip() for name in value)):
            raise ValueError("give one name or more, none of them empty")
        return value

    @field_validator("time_parts", mode="before")
    @classmethod
    def _parts_from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return {
            part.strip().lower(): column.strip()
            for part, _, column in (each.partition("=") for each in value.split(","))
        }

    @field_validator("time_parts")
    @classmethod
    def _parts_of_a_time(cls, value: dict[str, str] | None) -> dict[str, str] | None:
        if value is None:
            return None
        if not value or value.keys() - _TIME_PARTS or not all(value.values()):
            raise ValueError(
                f"give a column for each part, as in year=2,month=3. The parts are {', '.join(_TIME_PARTS)}"
            )
        if len(set(value.values())) < len(value):
            raise ValueError("each part needs a column of its own")
        if "date" in value and value.keys() & _TIME_PARTS[1:6]:
            raise ValueError("give the date or its parts, not both")
        if "minute" in value and "hour" not in value:
            raise ValueError("a minute needs an hour")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            "a".encode(value)
        except (LookupError, UnicodeError):
            raise ValueError(f"{value!r} is not an encoding; examples are utf-8, cp1252 and shift_jis") from None
        return codecs.lookup(value).name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = _SEPARATOR_NAMES.get(value.lower(), value)
        if len(value) != 1 or value in '"\r\n':
            raise ValueError("give one character, or tab, space, comma, semicolon or pipe")
        return value

    @field_validator("decimal", mode="before")
    @classmethod
    def _decimal_by_name(cls, value: Any) -> Any:
        return {"point": ".", "comma": ","}.get(value, value) if isinstance(value, str) else value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None:
            try:
                ZoneInfo(value)
            except (KeyError, ValueError, OSError):
                raise ValueError(f"{value!r} is not a time zone; examples are UTC and Europe/Helsinki") from None
        return value


class Steps(ReadOptions):
    """Reading options, and the steps from a file's columns to a model's series."""

    rename: dict[str, Annotated[str, Field(min_length=1)]] = Field(default_factory=dict)
    percent: bool | tuple[str, ...] = False
    prices: bool | tuple[str, ...] = False
    resample: Method | dict[str, Method] | None = None
    coverage: float = Field(default=1.0, gt=0, le=1)
    fold: bool = False
    shift: int = Field(default=0, ge=-1000, le=1000)
    since: str | None = None

    @field_validator("since", mode="before")
    @classmethod
    def _iso_date(cls, value: Any) -> Any:
        if value is None:
            return None
        text = str(value)
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            raise ValueError("give a year, month or day, such as 1963, 1963-07 or 1963-07-01")
        return datetime.date.fromisoformat((text + "-01-01")[:10]).isoformat()


class FileSteps(Steps):
    """One `[[data.sources]]` table: the steps for files whose name matches `files`."""

    files: str = Field(min_length=1)


class Recipe(Steps):
    """The `[data]` table. Its steps hold for every file, unless the file's source sets them otherwise."""

    frequency: Frequency = "month"
    subtract: str | None = None
    sources: tuple[FileSteps, ...] = ()

    @model_validator(mode="after")
    def _fold_makes_days(self) -> Self:
        if self.frequency != "day" and (self.fold or any(source.fold for source in self.sources)):
            raise ValueError('fold makes one row a day, so it needs frequency = "day"')
        levels: tuple[Steps, ...] = self.sources or (self,)
        for steps in levels:
            fold, prices = (
                getattr(steps if key in steps.model_fields_set else self, key) for key in ("fold", "prices")
            )
            if fold and prices:
                raise ValueError("prices turns prices into returns, which cannot be folded; set only one of the two")
        return self


def option(key: str, value: str) -> str:
    """How to set an option, for a message: as a flag and in the configuration."""
    word = value if re.fullmatch(r"[\w./-]+", value) else f"'{value}'"
    setting = f'["{value}"]' if key in ("columns", "missing", "skip_matching") else f'"{value}"'
    return f"--{key.replace('_', '-')} {word} ({key} = {setting} under [data])"


def parts_option(parts: dict[str, str]) -> str:
    """As `option`, for `time_parts`."""
    flag = shlex.quote(",".join(f"{part}={column}" for part, column in parts.items()))
    setting = ", ".join(f'{part} = "{column}"' for part, column in parts.items())
    return f"--time-parts {flag} (time_parts = {{ {setting} }} under [data])"
