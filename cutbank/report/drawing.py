"""The look that all pictures share. Nothing here touches pyplot or Matplotlib's global settings."""

import io
import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cutbank.report.words import amount, legible

WIDE, NARROW = 8.0, 3.4
"""Widths in inches, for a desk and for a phone. The type is the same size in both."""

INK, GREY, FAINT = "#1c2733", "#5b6775", "#e3e7ec"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a6a53", "#f0e442")
TYPE = 9.5


class Plot(Figure):
    """A figure that a notebook shows, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(drawn := io.BytesIO(), format="png", dpi=110)
        return drawn.getvalue()


def label(text: object, most: int = 24) -> str:
    """A user's text, cut short in the middle, with its dollar signs kept from starting a formula."""
    text = legible(text)
    if len(text) > most:
        text = text[: most // 2] + "\N{HORIZONTAL ELLIPSIS}" + text[len(text) - (most - 1) // 2 :]
    return text.replace("$", r"\$")


def is_narrow(width: float) -> bool:
    return width < 5


def single(width: float, height: float = 2.9) -> tuple[Figure, Axes]:
    figure = Plot(figsize=(width, height), layout="constrained")
    return figure, _styled(figure.add_subplot())


def panels(width: float, titles: Sequence[str], row_height: float = 1.8, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A titled panel for each name: several to a row, or on a phone one."""
    columns = 1 if is_narrow(width) else min(2 if len(titles) == 4 else len(titles), columns)
    rows = math.ceil(len(titles) / columns)
    height = rows * row_height * (0.85 if is_narrow(width) else 1) + (0.8 if rows == 1 else 0.3)
    figure = Plot(figsize=(width, height), layout=ConstrainedLayoutEngine(hspace=0.08, wspace=0.06))
    axes = [_styled(figure.add_subplot(rows, columns, at + 1)) for at in range(len(titles))]
    for each, title in zip(axes, titles, strict=True):
        each.set_title(label(title), loc="left", fontsize=TYPE + 0.5, fontweight="bold", color=INK)
        each.yaxis.set_major_locator(round_ticks(5))
    return figure, axes


def name_axes(axes: Axes, x: str = "", y: str = "") -> None:
    axes.set_xlabel(x, fontsize=TYPE, color=GREY)
    axes.set_ylabel(y, fontsize=TYPE, color=GREY)


def time_axis(axes: Axes, periods: Sequence[str], inches: float) -> None:
    """Periods at 0, 1, 2 and on, with as many labels as fit the width."""
    room = max(2, int((inches - 0.4) / (0.085 * len(periods[0]) + 0.3)))
    stride = math.ceil(len(periods) / room)
    stride = 12 * math.ceil(stride / 12) if stride > 9 else stride + stride % 2 * (stride > 3)
    ticks = range(0, len(periods), stride)
    axes.set_xticks(ticks, [periods[at].replace("T", " ") for at in ticks])
    axes.set_xlim(-0.5, len(periods) - 0.5)


def legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Under the picture, which grows to make room."""
    width, height = figure.get_size_inches()
    texts = [label(name, 32) for name in names]
    columns = max(1, min(len(texts), int(width / (0.078 * max(map(len, texts)) + 0.46))))
    figure.set_size_inches(width, height + 0.22 * math.ceil(len(texts) / columns))
    # The names are set afterwards, since Matplotlib leaves out an entry that starts with an underscore.
    drawn = figure.legend(
        handles,
        ["entry"] * len(texts),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=TYPE,
        labelcolor=INK,
        columnspacing=1.2,
        handlelength=1.4,
    )
    for entry, text in zip(drawn.get_texts(), texts, strict=True):
        entry.set_text(text)


def round_ticks(most: int) -> MaxNLocator:
    return MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=3)


def percent_ticks() -> FuncFormatter:
    return FuncFormatter(lambda value, _position: amount(round(100 * value, 10), 6) + "%")


def number_ticks() -> FuncFormatter:
    """Plain numbers, large ones in thousands, millions or billions."""

    def text(value: float, _position: int) -> str:
        for size, letter in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
            if abs(value) >= size:
                return amount(value / size, 6) + letter
        return amount(round(value, 12), 6)

    return FuncFormatter(text)


def _styled(axes: Axes) -> Axes:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(labelsize=TYPE, colors=GREY)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", color=FAINT)
    axes.set_axisbelow(True)
    axes.yaxis.set_major_formatter(number_ticks())
    return axes
