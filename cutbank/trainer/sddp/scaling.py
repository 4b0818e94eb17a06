"""Units, all powers of two, in which a stage's numbers are near one, so that one tolerance suits them all."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.graph import GraphNode

SWEEPS = 12


@dataclass(frozen=True, eq=False)
class Units:
    """One scaled unit of each column and incoming state, and of each row, in the user's units."""

    variables: Floats
    rows: Floats
    costs: Floats  # the log2 of each cost term, for a scaled unit of its variable


def _mean_by(group: Integers, values: Floats, groups: int) -> Floats:
    return np.bincount(group, values, groups) / np.maximum(np.bincount(group, minlength=groups), 1)


def _blocks(row: Integers, variable: Integers, rows: int, variables: int) -> Integers:
    """Label the variables, then the rows, by the connected block of the matrix that they are in."""
    label = np.arange(variables + rows)
    while True:
        joined, before = np.minimum(label[variable], label[variables + row]), label.copy()
        np.minimum.at(label, variable, joined)
        np.minimum.at(label, variables + row, joined)
        label = label[label]
        if (label == before).all():
            return label


def stage_units(stage: StageLP, noise: Floats, initial_state: Mapping[str, float]) -> Units:
    """Balance the matrix in logarithms, then set each block's level by the bounds and constants that it holds.

    The level is their lower quartile, so that a huge stand-in for infinity does not loosen the tolerance.
    """
    rows, variables = len(stage.rows), len(stage.columns) + len(stage.incoming)
    size = np.abs(stage.term_value) * np.append(1.0, np.abs(noise).mean(axis=0))[stage.term_noise]
    row, factor, size = stage.term_row[size > 0], stage.term_factor[size > 0], np.log2(size[size > 0])
    entry, constant = (row < rows) & (factor < variables), (row < rows) & (factor == variables)
    by_variable = np.zeros(variables)
    for _ in range(SWEEPS):
        by_row = _mean_by(row[entry], size[entry] + by_variable[factor[entry]], rows)
        by_variable = _mean_by(factor[entry], by_row[row[entry]] - size[entry], variables)
    unit = np.concatenate([by_variable, by_row])
    start = [0.0 if stage.homogeneous else initial_state.get(name, 0.0) for name in stage.incoming]
    lower, upper = ((stage.column_lower, start, stage.row_lower), (stage.column_upper, start, stage.row_upper))
    bounds = np.abs(np.concatenate([*lower, *upper]))
    known = np.flatnonzero((bounds > 0) & (bounds < np.inf))
    owner = np.concatenate([known % len(unit), variables + row[constant]])
    levels = np.concatenate([np.log2(bounds[known]), size[constant]]) - unit[owner]
    block = _blocks(row[entry], factor[entry], rows, variables)
    order = np.lexsort((levels, block[owner]))
    labels, first, count = np.unique(block[owner][order], return_index=True, return_counts=True)
    # A block without constants scales freely. There one unit of its states is the natural level.
    level = -_mean_by(block[len(stage.columns) : variables], by_variable[len(stage.columns) :], len(unit))
    level[labels] = levels[order][first + (count - 1) // 4]
    unit = np.round(unit + level[block])
    cost = (row == rows) & (factor < variables)
    return Units(np.exp2(unit[:variables]), np.exp2(unit[variables:]), size[cost] + unit[factor[cost]])


def cost_unit(logarithms: Floats) -> float:
    """The median cost term, or less where most are huge penalties, which would hide the others in the tolerance.

    Terms so small that they can only be rounding have a limited say.
    """
    if not len(logarithms):
        return 1.0
    least, low, median = np.quantile(logarithms, [0, 0.15, 0.5], method="lower")
    return float(2.0 ** np.round(min(median, low + 6, max(least + 19, median - 20))))


class Scales:
    """Each stage's units, and one unit of cost for all stages, since a stage's costs meet those of its cost-to-go."""

    def __init__(self, nodes: Iterable[GraphNode], initial_state: Mapping[str, float]) -> None:
        self.units: dict[str, Units] = {}
        for node in nodes:
            if node.stage.address not in self.units:
                noise = node.outcomes.select(node.stage.noise)
                self.units[node.stage.address] = stage_units(node.stage, noise, initial_state)
        self.cost = cost_unit(np.concatenate([units.costs for units in self.units.values()]))
