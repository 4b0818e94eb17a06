"""A table of text and numbers, as the readers of files hand it to a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Sheet:
    """`title` is a file's name without its ending, or a sheet's. `rows` are text, each as wide as `headings`.

    `places` say where the headings and then each row are, for messages. `numbers` reads one column, with NaN for a cell
    that holds no number.
    """

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    places: Sequence[str]
    numbers: Callable[[int], Sequence[float]]
