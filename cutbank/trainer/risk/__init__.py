"""Risk measures and ambiguity sets, one a file. `specs.py` registers them by name."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cutbank.trainer.risk.specs import parse_risk

__all__ = ["parse_risk"]


def __getattr__(name: str) -> object:
    if name == "parse_risk":
        from cutbank.trainer.risk.specs import parse_risk

        return parse_risk
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
