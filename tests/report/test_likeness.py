from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from cutbank.report.drawing import NARROW, WIDE
from cutbank.report.likeness import seasonal
from cutbank.trainer.calendar import season_name


@pytest.mark.parametrize("width", [WIDE, NARROW])
@pytest.mark.parametrize(
    ("seasons", "count", "axis", "labels"),
    [
        ("week", 52, "Week", "1 14 27 40"),
        ("hour", 24, "Hour", "0 6 12 18"),
        ("month", 12, "", "Jan Apr Jul Oct"),
        ("weekday", 7, "", "Mon Wed Fri Sun"),
    ],
)
def test_the_seasons_labels_stand_apart(seasons, count, axis, labels, width):
    side = SimpleNamespace(mean=np.full((count, 6), 250.0), spread=np.full((count, 6), 100.0))
    found = SimpleNamespace(names=list("abcdef"), history=side, process=side)
    check = SimpleNamespace(seasons=[season_name(each, seasons) for each in range(count)], resemblance=found)
    figure = seasonal(SimpleNamespace(check=check), width)
    figure.draw_without_rendering()
    assert len(figure.axes) == 6
    for axes in figure.axes:
        ticks = axes.get_xticklabels()
        assert all(left.get_window_extent().x1 + 4 < right.get_window_extent().x0 for left, right in pairwise(ticks))
        assert (axes.get_xlabel(), [each.get_text() for each in ticks]) == (axis, labels.split())
