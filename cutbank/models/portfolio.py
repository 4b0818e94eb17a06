"""Dynamic asset allocation under a limit on each period's CVaR (Silva, Valladão and Homem-de-Mello).

The objective is the gain: each stage earns the return on what it was handed, less its trading costs. No stage holds a
constant, so the value is positively homogeneous, and one policy serves any amount of wealth.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, model_validator

from cutbank.errors import InputError
from cutbank.models.options import Amount, Fraction, ModelOptions, Surroundings, listed
from cutbank.trainer.planning.model import Model, Step, Values, WrittenModel

if TYPE_CHECKING:
    from cutbank.trainer.modelling.stage import Stage

CASH = "cash"


class Options(ModelOptions):
    """`transaction_cost` is a fraction of each trade, and `loss_limit` of wealth; a limit of 1 is no limit."""

    default_stages: ClassVar[int] = 16

    transaction_cost: Annotated[Amount, Field(lt=1)] = 0.003
    loss_limit: Annotated[Amount, Field(le=1)] = 0.07
    tail: Fraction = 0.1
    assets: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    initial: dict[str, Amount] = Field(default_factory=lambda: {CASH: 1.0})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.loss_limit < self.transaction_cost:
            raise ValueError(
                f"loss_limit ({self.loss_limit:g}) is below transaction_cost ({self.transaction_cost:g}): even selling "
                "everything could lose more than the limit, so there may be no feasible decision"
            )
        if self.periodic or self.discount != 1:
            raise ValueError("a portfolio maximises final wealth, so it takes `stages` or `end`, and no discount")
        if not any(self.initial.values()):
            raise ValueError("initial holds nothing: give some cash or an asset a positive amount")
        return self

    def process_defaults(self) -> dict[str, object]:
        return {"transform": "returns"}

    def build(self, surroundings: Surroundings) -> Model:
        return Portfolio(self, surroundings.require(self.assets or surroundings.columns, "the portfolio"))


class Portfolio(WrittenModel):
    """The states are cash and the value held in each asset, after trading."""

    sense = "max"
    closes = True

    def __init__(self, options: Options, assets: tuple[str, ...]) -> None:
        _check_names(assets)
        if unknown := [name for name in options.initial if name not in (CASH, *assets)]:
            raise InputError(f"[model] initial names {listed(unknown)}, but the assets are {listed(assets)} and cash")
        self.options, self.reads = options, assets
        self.initial_state = {name: options.initial.get(name, 0.0) for name in (CASH, *assets)}

    def write(self, stage: Stage, step: Step) -> None:
        cash = stage.state(CASH, lower=0)
        held = {asset: stage.state(asset, lower=0) for asset in self.reads}
        # Today's returns are already in the incoming state, and are no part of the gain.
        earned = {asset: 0.0 if step.first else stage.noise(asset) * held[asset].incoming for asset in held}
        if step.last:
            stage.objective(sum(earned.values()))
            return

        buy = {asset: stage.control(f"buy[{asset}]") for asset in held}
        sell = {asset: stage.control(f"sell[{asset}]") for asset in held}
        costs = self.options.transaction_cost * sum(buy[asset] + sell[asset] for asset in held)
        spent = sum(buy[asset] - sell[asset] for asset in held)
        stage.constraint(cash.outgoing == cash.incoming - spent - costs, f"balance[{CASH}]")
        for asset, holding in held.items():
            after = holding.incoming + earned[asset] + buy[asset] - sell[asset]
            stage.constraint(holding.outgoing == after, f"balance[{asset}]")
        stage.objective(sum(earned.values()) - costs)

        stage.headline("invested", sum(holding.outgoing for holding in held.values()))
        stage.headline("in cash", cash.outgoing)
        stage.headline("traded", sum(buy[asset] + sell[asset] for asset in held))

        if self.options.loss_limit < 1:
            wealth = cash.outgoing + sum(holding.outgoing for holding in held.values()) + costs
            loss = costs - sum(stage.next_noise(asset) * held[asset].outgoing for asset in held)
            stage.limit_cvar(loss, self.options.loss_limit * wealth, self.options.tail, "loss_limit")

    def carry(self, state: Values, observation: Values) -> tuple[Values, float]:
        earned = {asset: state[asset] * observation[asset] for asset in self.reads}
        return {name: value + earned.get(name, 0.0) for name, value in state.items()}, sum(earned.values())


def _check_names(assets: tuple[str, ...]) -> None:
    taken = {CASH} | {f"{word}[{asset}]" for asset in assets for word in ("buy", "sell")}
    for asset in assets:
        if assets.count(asset) > 1:
            raise InputError(f"[model] assets lists {asset!r} twice")
        if asset in taken or asset.startswith("_"):
            reason = "the decision uses that name itself" if asset in taken else "a leading _ hides a variable"
            raise InputError(
                f"an asset cannot be called {asset!r}: {reason}. Give the column another name with `rename` under "
                "[data], or leave it out of `assets` under [model]"
            )
