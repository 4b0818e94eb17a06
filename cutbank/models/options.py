"""The keys of `[model]` that all models share, and what a model is built from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from cutbank.trainer.horizon import Horizon

if TYPE_CHECKING:
    import pandas as pd

    from cutbank.trainer.model import Model

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(gt=0, le=1)]

MOST_STAGES = 10_000


@dataclass(frozen=True)
class Surroundings:
    """The project's folder, the names of its data columns, and a reader of static tables."""

    folder: Path
    columns: tuple[str, ...]
    read_table: Callable[[Path], pd.DataFrame]


class Table(BaseModel):
    """A table of the configuration."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class ModelOptions(Table):
    """`stages` decisions on a rolling horizon, every period up to `end`, or a `periodic` horizon without end."""

    default_stages: ClassVar[int] = 12

    kind: str
    stages: Annotated[int, Field(strict=True, ge=1, le=MOST_STAGES)] | None = None
    end: str | None = None
    periodic: bool = False
    discount: Fraction = 1.0

    @field_validator("end", mode="before")
    @classmethod
    def _date_as_text(cls, end: object) -> object:
        return end.isoformat() if type(end) is date else end

    @model_validator(mode="after")
    def _one_horizon(self) -> Self:
        given = [name for name in ("stages", "end", "periodic") if getattr(self, name)]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each set the horizon: keep one")
        if self.periodic and self.discount == 1:
            raise ValueError("a periodic horizon never ends, so it needs a discount below 1")
        return self

    @property
    def horizon(self) -> Horizon:
        rolling = not (self.end or self.periodic)
        return Horizon((self.stages or self.default_stages) if rolling else None, self.end, self.discount)

    def build(self, surroundings: Surroundings) -> Model:
        """The model that these options describe."""
        raise NotImplementedError
