"""Whole numbers near a relaxation's answer, as a guess at a decision."""

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.stage_lp import StageLP


class Rounding:
    """Each column goes the way that breaks its own rows least. A switch that limits a flow then stays on for it."""

    def __init__(self, stage: StageLP, integer: Integers, row_units: Floats) -> None:
        place = np.full(len(stage.columns) + len(stage.incoming) + 1, -1)
        place[integer] = np.arange(len(integer))
        own = (stage.term_row < len(stage.rows)) & (place[stage.term_factor] >= 0)
        terms = np.flatnonzero(np.isin(stage.term_row, stage.term_row[own]))
        self._stage, self._integer, self._terms, self._own = stage, integer, terms, own[terms]
        self._rows, self._places = stage.term_row[own], place[stage.term_factor[own]]
        self._to_rows = sparse.csr_array(
            (np.ones(len(terms)), (stage.term_row[terms], np.arange(len(terms)))), (len(stage.rows), len(terms))
        )[self._rows]
        self._to_columns = (self._places[:, None] == np.arange(len(integer))) / row_units[self._rows, None]

    def __call__(self, columns: Floats, states: Floats, outcomes: Floats) -> Floats:
        """(decisions, integer columns), from a row of each argument for each decision."""
        stage, terms, values = self._stage, self._terms, columns[:, self._integer]
        factors = np.column_stack([columns[:, : len(stage.columns)], states, np.ones(len(columns))])
        entries = outcomes[:, stage.term_noise[terms]] * stage.term_value[terms]
        activity = (self._to_rows @ (entries * factors[:, stage.term_factor[terms]]).T).T
        lower, upper, misses = stage.row_lower[self._rows], stage.row_upper[self._rows], []
        for way in (np.floor, np.ceil):
            moved = activity + entries[:, self._own] * (way(values) - values)[:, self._places]
            misses.append(np.maximum(np.maximum(lower - moved, moved - upper), 0.0) @ self._to_columns)
        tied = (np.abs(misses[0] - misses[1]) <= 1e-9) | (np.abs(values - np.round(values)) <= 1e-9)
        return np.where(tied, np.round(values), np.where(misses[0] < misses[1], np.floor(values), np.ceil(values)))
