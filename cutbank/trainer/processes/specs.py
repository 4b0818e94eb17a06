"""The `[process]` table of a configuration."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from cutbank.errors import InputError
from cutbank.trainer.calendar import Seasons

Transform = Literal["returns", "log", "raw"]

_KINDS_OF_KEY = {
    **dict.fromkeys(("regimes", "max_regimes", "criterion", "restarts", "belief"), ("hmm",)),
    **dict.fromkeys(("length", "trajectories", "bandwidth", "components"), ("kernel",)),
    "samples": ("hmm", "independent", "autoregressive"),
    "minimum": ("hmm", "independent", "autoregressive", "lattice"),
    "distribution": ("independent",),
    "order": ("autoregressive",),
    **dict.fromkeys(("nodes", "follow_level"), ("lattice",)),
}
_NOT_FITTED = {"refit_every", "refit_drift", "drift_window", "slack_cost", "known"}


class ProcessSpec(BaseModel):
    """How to get from a history to scenarios. A key that belongs to another kind of process has no effect.

    `transform` is log(1 + x) for `returns`, log(x) for `log`, and nothing for `raw`. Drawn values below `minimum` are
    raised to it. `window` is the number of latest periods to fit on, or 0 for all. `refit_drift` is in standard errors.
    Without `samples`, each regime gets 100 scenarios, and outcomes from history are all kept.
    The columns in `known` are left out of the process.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    kind: Literal["hmm", "kernel", "independent", "autoregressive", "lattice", "auto"] = "hmm"
    transform: Transform = "raw"
    seasons: Seasons = "none"
    samples: int | None = Field(default=None, ge=1, le=100_000)
    minimum: float | None = None

    regimes: int | Literal["auto"] = 2
    max_regimes: int = Field(default=4, ge=1, le=20)
    criterion: Literal["held_out", "bic"] = "held_out"
    restarts: int = Field(default=24, ge=1, le=1000)
    belief: Literal["most_likely", "posterior", "planned"] = "most_likely"

    length: int | None = Field(default=None, ge=1)
    trajectories: int = Field(default=100, ge=2, le=2000)
    bandwidth: float | Literal["rule", "cross_validation"] = "rule"
    components: int | float | None = None

    distribution: Literal["history", "normal"] = "history"

    order: int | Literal["auto"] = "auto"
    slack_cost: float | None = Field(default=None, gt=0)

    nodes: int = Field(default=20, ge=2, le=200)
    follow_level: bool = True

    known: tuple[Annotated[str, Field(min_length=1)], ...] = Field(default=(), strict=False)

    window: int = Field(default=0, ge=0)
    refit_every: int = Field(default=0, ge=0)
    refit_drift: float = Field(default=0.0, ge=0)
    drift_window: int = Field(default=12, ge=1)

    @field_validator("regimes", mode="before")
    @classmethod
    def _check_regimes(cls, value: object) -> object:
        if value != "auto" and not (type(value) is int and 1 <= value <= 20):
            raise ValueError('must be a whole number from 1 to 20, or "auto"')
        return value

    @field_validator("order", mode="before")
    @classmethod
    def _check_order(cls, value: object) -> object:
        if value != "auto" and not (type(value) is int and 0 <= value <= 60):
            raise ValueError('must be a whole number from 0 to 60, or "auto"')
        return value

    @field_validator("bandwidth", mode="before")
    @classmethod
    def _check_bandwidth(cls, value: object) -> object:
        if value not in ("rule", "cross_validation") and not (isinstance(value, int | float) and value > 0):
            raise ValueError('must be a positive number, "rule" or "cross_validation"')
        return value

    @field_validator("components", mode="before")
    @classmethod
    def _check_components(cls, value: object) -> object:
        if not (value is None or (type(value) is int and value >= 1) or (isinstance(value, float) and 0 < value < 1)):
            raise ValueError("must be a whole number of components, or a share of the variance between 0 and 1")
        return value

    @model_validator(mode="after")
    def _check_planned(self) -> Self:
        if self.belief == "planned" and self.kind != "hmm":
            raise ValueError('belief = "planned" needs hidden regimes: set kind = "hmm"')
        return self

    def with_defaults(self, **defaults: object) -> Self:
        """Fill the keys that the user left out with a model's choices, such as `transform="returns"`."""
        try:
            return self.model_validate(defaults | self.model_dump(exclude_unset=True))
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(["process", *map(str, fault["loc"])])
            raise InputError(
                f"{place}, with the model's defaults: {fault['msg'].removeprefix('Value error, ')}"
            ) from None

    def fitting(self) -> dict[str, Any]:
        """The keys that shape a fit, as JSON. A stored fit is out of date when its `settings` differ."""
        return {
            key: value
            for key, value in self.model_dump().items()
            if key not in _NOT_FITTED and self.kind in ("auto", *_KINDS_OF_KEY.get(key, (self.kind,)))
        }
