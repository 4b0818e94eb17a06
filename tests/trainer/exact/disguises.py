"""The same problem in other units, with ceilings that never bind and penalties that are never paid."""

from dataclasses import replace

import numpy as np


def in_other_units(problem, rng):
    """The problem, the factor on its objective, and the factor on each variable by name."""
    stages = dict.fromkeys(node.stage for node in problem.nodes.values())
    names = sorted({name for stage in stages for name in stage.columns})
    factor = dict(zip(names, 10 ** rng.uniform(-9, 13, len(names)), strict=True))
    money = 10 ** rng.uniform(-9, 13)

    def convert(stage):
        columns = np.array([factor[name] for name in stage.columns])
        factors = np.concatenate([columns, [factor[name] for name in stage.incoming], [1.0]])
        rows = np.append(10 ** rng.uniform(-9, 13, len(stage.rows)), money)
        limits = [
            replace(limit, exposure=limit.exposure * columns[limit.margin] / np.append(columns, 1.0))
            for limit in stage.risk_limits
        ]
        return replace(
            stage,
            column_lower=stage.column_lower * columns,
            column_upper=stage.column_upper * columns,
            row_lower=stage.row_lower * rows[:-1],
            row_upper=stage.row_upper * rows[:-1],
            term_value=stage.term_value * rows[stage.term_row] / factors[stage.term_factor],
            risk_limits=tuple(limits),
        )

    initial_state = {name: value * factor[name] for name, value in problem.initial_state.items()}
    return replace(with_stages(problem, convert), initial_state=initial_state), money, factor


def with_ceilings(problem, rng):
    def convert(stage):
        ceilings = 10 ** rng.uniform(5, 13, (2, len(stage.columns)))
        return replace(
            stage,
            column_lower=np.maximum(stage.column_lower, -ceilings[0]),
            column_upper=np.minimum(stage.column_upper, ceilings[1]),
            row_upper=np.minimum(stage.row_upper, 10 ** rng.uniform(5, 13)),
        )

    return with_stages(problem, convert)


def with_penalties(problem, rng):
    """Each row may be broken either way, at a price far above any gain."""
    prices = 10 ** rng.uniform(5, 13, 2) * (1 if problem.sense == "min" else -1)

    def convert(stage):
        width, height = len(stage.columns), len(stage.rows)
        added = np.arange(2 * height)
        factors = np.where(stage.term_factor < width, stage.term_factor, stage.term_factor + len(added))
        limits = [
            replace(limit, exposure=np.insert(limit.exposure, [width] * len(added), 0.0, axis=1))
            for limit in stage.risk_limits
        ]
        return replace(
            stage,
            columns=(*stage.columns, *(f"_breach{at}" for at in added)),
            column_lower=np.append(stage.column_lower, np.zeros(len(added))),
            column_upper=np.append(stage.column_upper, np.full(len(added), np.inf)),
            term_row=np.concatenate([stage.term_row, added // 2, np.full(len(added), height)]),
            term_factor=np.concatenate([factors, width + added, width + added]),
            term_noise=np.append(stage.term_noise, np.zeros(2 * len(added), np.int64)),
            term_value=np.concatenate([stage.term_value, np.tile([1.0, -1.0], height), np.tile(prices, height)]),
            risk_limits=tuple(limits),
        )

    return with_stages(problem, convert)


def with_stages(problem, convert):
    stages = {stage: convert(stage) for stage in dict.fromkeys(node.stage for node in problem.nodes.values())}
    return replace(
        problem, nodes={name: replace(node, stage=stages[node.stage]) for name, node in problem.nodes.items()}
    )
