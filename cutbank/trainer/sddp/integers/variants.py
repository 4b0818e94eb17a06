"""A stage rewritten so that one LP serves every node of a search: what varies between them becomes noise."""

from dataclasses import replace

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.stage_lp import StageLP


def _with_terms(stage: StageLP, added: int, row: Integers, factor: Integers, noise: Integers, value: Floats) -> StageLP:
    """With more terms, which may be in `added` new rows. The objective's row moves on past those."""
    return replace(
        stage,
        term_row=np.append(stage.term_row + added * (stage.term_row == len(stage.rows)), row),
        term_factor=np.append(stage.term_factor, factor),
        term_noise=np.append(stage.term_noise, noise),
        term_value=np.append(stage.term_value, value),
    )


def with_ranges(stage: StageLP, integer: Integers) -> StageLP:
    """The integer columns lie between new noises: first the least value of each, then the most."""
    count, constant = len(integer), len(stage.columns) + len(stage.incoming)
    new, names = np.arange(2 * count), tuple(f"_{end}{at}" for end in ("least", "most") for at in integer)
    terms = (
        np.tile(len(stage.rows) + new, 2),
        np.concatenate([integer, integer, np.full(2 * count, constant)]),
        np.append(0 * new, 1 + len(stage.noise) + new),
        np.repeat([1.0, -1.0], 2 * count),
    )
    return replace(
        _with_terms(stage, 2 * count, *terms),
        rows=stage.rows + names,
        row_lower=np.append(stage.row_lower, np.repeat([0.0, -np.inf], count)),
        row_upper=np.append(stage.row_upper, np.repeat([np.inf, 0.0], count)),
        noise=stage.noise + names,
    )


def with_prices(stage: StageLP, box: Floats, sign: float) -> StageLP:
    """The incoming states are the last columns, free within a box. Each earns a price, which is a new noise."""
    own, new = len(stage.columns), np.arange(len(stage.incoming))
    terms = np.full(len(new), len(stage.rows)), own + new, 1 + len(stage.noise) + new, np.full(len(new), -sign)
    return replace(
        _with_terms(stage, 0, *terms),
        columns=stage.columns + tuple(f"_incoming{at}" for at in new),
        column_lower=np.append(stage.column_lower, box[0]),
        column_upper=np.append(stage.column_upper, box[1]),
        incoming=(),
        noise=stage.noise + tuple(f"_price{at}" for at in new),
        risk_limits=tuple(
            replace(limit, exposure=np.insert(limit.exposure, [own] * len(new), 0.0, axis=1))
            for limit in stage.risk_limits
        ),
    )


def without_costs(stage: StageLP, states: Integers, cuts: Floats) -> StageLP:
    """Only the constraints, with a row for each feasibility cut `(intercept, slope)` on the columns `states`."""
    cut, state = np.nonzero(cuts[:, 1:])
    terms = len(stage.rows) + cut, states[state], 0 * cut, cuts[cut, 1 + state]
    return replace(
        _with_terms(stage.with_objective({}), len(cuts), *terms),
        rows=stage.rows + tuple(f"_cut{at}" for at in range(len(cuts))),
        row_lower=np.append(stage.row_lower, np.full(len(cuts), -np.inf)),
        row_upper=np.append(stage.row_upper, -cuts[:, 0]),
        risk_limits=(),
    )


def with_noise(stage: StageLP, outcomes: Floats, *more: Floats) -> Floats:
    """The stage's outcomes with the new noises in their place, which is before the belief."""
    return np.hstack([outcomes[:, : 1 + len(stage.noise)], *more, outcomes[:, 1 + len(stage.noise) :]])
