"""The keys of `[model]` that all models share, and what a model is built from."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from cutbank.errors import InputError
from cutbank.sheets import Sheet
from cutbank.trainer.calendar import Seasons
from cutbank.trainer.planning.horizon import MOST_STAGES, Horizon

if TYPE_CHECKING:
    import pandas as pd

    from cutbank.trainer.planning.model import Model

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(gt=0, le=1)]

SEASONS_BY_COUNT: dict[int, Seasons] = {1: "none", 12: "month", 52: "week", 7: "weekday", 24: "hour"}
SEASON_COUNTS = "1 (all periods), 12 (months), 52 (weeks), 7 (weekdays) or 24 (hours)"


@dataclass(frozen=True)
class Surroundings:
    """The project's folder, the names of its data columns and of the `known` ones, and readers of static tables."""

    folder: Path
    columns: tuple[str, ...]
    read_table: Callable[[Path], pd.DataFrame]
    read_sheets: Callable[[Path], Sequence[Sheet]]
    frequency: str
    known: tuple[str, ...]

    def require(self, names: Iterable[str], reader: str) -> tuple[str, ...]:
        """The names, once each is known to be a data column."""
        names = tuple(names)
        if absent := [name for name in names if name not in self.columns]:
            raise InputError(
                f"{reader} reads {listed(absent)}, but the data have only {listed(self.columns)}. "
                "Ingest what is missing, or give a column that name with `rename` under [data]"
            )
        return names


def listed(names: Sequence[str]) -> str:
    """Names for a message, a long list cut short."""
    return ", ".join(map(repr, names[:8])) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


class OptionsTable(BaseModel):
    """A table of the configuration."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class ModelOptions(OptionsTable):
    """`stages` decisions on a rolling horizon, every period up to `end`, or a `periodic` horizon without end.

    With `periodic`, `stages` are dated ones that lead into the cycle.
    """

    default_stages: ClassVar[int] = 12

    kind: str
    stages: Annotated[int, Field(strict=True, ge=1, le=MOST_STAGES)] | None = None
    end: str | None = None
    periodic: bool = False
    discount: Fraction = 1.0

    @field_validator("end")
    @classmethod
    def _standard_spelling(cls, end: str | None) -> str | None:
        """Periods are compared as text."""
        return end and re.sub(r"[T ](\d\d)(:00){0,2}$", r"T\1:00", end.strip())

    @model_validator(mode="after")
    def _one_horizon(self) -> Self:
        given = [name for name in ("stages", "end", "periodic") if getattr(self, name)]
        if len(given) > 1 and self.end:
            raise ValueError(f"{' and '.join(given)} each set the horizon: keep one")
        if self.periodic and self.discount == 1:
            raise ValueError("a periodic horizon never ends, so it needs a discount below 1")
        return self

    @property
    def horizon(self) -> Horizon:
        rolling = not (self.end or self.periodic)
        dated = (self.stages or 1) if self.periodic else 1
        return Horizon((self.stages or self.default_stages) if rolling else None, self.end, self.discount, dated)

    def process_defaults(self) -> dict[str, object]:
        """The keys of `[process]` that suit the model, for those that the user leaves out."""
        return {}

    def training_defaults(self) -> dict[str, object]:
        """The same for `[training]`."""
        return {}

    @abstractmethod
    def build(self, surroundings: Surroundings) -> Model:
        """The model that these options describe."""
