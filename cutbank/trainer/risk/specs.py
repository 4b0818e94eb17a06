"""Risk measures by name, from text such as `cvar(tail=0.2)` or from a table with a `kind`."""

import ast
import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence

from cutbank.errors import InputError
from cutbank.trainer.risk.arguments import table, unknown
from cutbank.trainer.risk.chi2 import ChiSquare
from cutbank.trainer.risk.cvar import CVaR
from cutbank.trainer.risk.entropic import Entropic
from cutbank.trainer.risk.expectation import Expectation
from cutbank.trainer.risk.measure import RiskMeasure
from cutbank.trainer.risk.polyhedral_chi2 import PolyhedralChiSquare
from cutbank.trainer.risk.robust_spectral import RobustSpectral
from cutbank.trainer.risk.spectral import AverageSpectral, ProjectedSpectral, Spectral
from cutbank.trainer.risk.total_variation import TotalVariation
from cutbank.trainer.risk.wasserstein import Wasserstein
from cutbank.trainer.risk.worst_case import WorstCase

MEASURES: dict[str, Callable[..., RiskMeasure]] = {
    "expectation": Expectation,
    "worst_case": WorstCase,
    "cvar": CVaR,
    "total_variation": TotalVariation,
    "wasserstein": Wasserstein,
    "chi2": ChiSquare,
    "polyhedral_chi2": PolyhedralChiSquare,
    "entropic": Entropic,
    "spectral": Spectral,
    "projected_spectral": ProjectedSpectral,
    "average_spectral": AverageSpectral,
    "robust_spectral": RobustSpectral,
}


def parse_risk(spec: str | Mapping[str, object] | RiskMeasure) -> RiskMeasure:
    """The measure that a spec names. Text is read, never run. A measure's own `spec` reads back as the same measure."""
    if isinstance(spec, RiskMeasure):
        return spec
    positional: Sequence[object] = ()
    kind: object
    if isinstance(spec, str):
        kind, positional, named = _read_call(spec)
    elif isinstance(spec, Mapping):
        named = table("a risk spec", spec)
        if "kind" not in named:
            raise InputError(f"a risk table needs a kind, one of: {', '.join(MEASURES)}")
        kind = named.pop("kind")
    else:
        raise InputError(f"a risk spec is text such as 'cvar(tail=0.2)', or a table with a kind, not {spec!r}")
    if not isinstance(kind, str) or kind not in MEASURES:
        raise unknown("risk measure", kind, MEASURES)
    try:
        return _build(MEASURES[kind], positional, named)
    except InputError as error:
        raise InputError(f"risk measure {kind}: {error}") from None


def _build(
    measure: Callable[..., RiskMeasure], positional: Sequence[object], named: Mapping[str, object]
) -> RiskMeasure:
    signature = inspect.signature(measure)
    for name in named:
        if name not in signature.parameters:
            raise unknown("argument", name, signature.parameters)
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        raise InputError(f"{error}; it takes {', '.join(signature.parameters) or 'none'}") from None
    return measure(*positional, **named)


def _read_call(text: str) -> tuple[str, list[object], dict[str, object]]:
    """The name, the positional arguments and the named ones."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip(), mode="eval").body
        match tree:
            case ast.Name(id=kind):
                return kind, [], {}
            case ast.Call(func=ast.Name(id=kind), args=positional, keywords=keywords):
                named = {keyword.arg: _read_value(keyword.value) for keyword in keywords if keyword.arg}
                if len(named) == len(keywords):
                    return kind, [_read_value(value) for value in positional], named
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    shown = text if len(text) <= 80 else text[:77] + "..."
    raise InputError(
        f"cannot read the risk spec {shown!r}: write a name and plain values, each once, as in 'cvar(tail=0.2)'. "
        f"Known: {', '.join(MEASURES)}"
    )


def _read_value(tree: ast.expr | None) -> object:
    """A number, text, list or table. A bare word is text, but for `inf`."""
    match tree:
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.Name(id=word):
            return math.inf if word == "inf" else word
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            size = _read_value(operand)
            if isinstance(size, int | float) and not isinstance(size, bool):
                return -size if isinstance(sign, ast.USub) else size
        case ast.List(elts=entries) | ast.Tuple(elts=entries):
            return [_read_value(entry) for entry in entries]
        case ast.Dict(keys=keys, values=values):
            read = {_read_value(key): _read_value(value) for key, value in zip(keys, values, strict=True)}
            if len(read) == len(keys):
                return read
    raise ValueError("not a plain value")
