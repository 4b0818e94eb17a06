"""Units, all powers of two, in which a problem's numbers are near one. They help the solver, and excuse no answer.

Balancing a stage's matrix fixes the units within each connected block of it, up to one level for the block. That level
comes from what the problem moves: noise and demands, then the stages it shares states with, then the initial state.
A ceiling may never bind, so it counts only if it is of their size or nothing else is known.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.cost_to_go import CostToGo, GraphNode
from cutbank.trainer.sddp.graph import Graph

SWEEPS = 12
NEAR, DUST = 10, 50
"""In powers of two: how far above what moves a ceiling counts, and how far below the rest a number is rounding."""

SAMPLED_NODES = 8


@dataclass(frozen=True, eq=False)
class Units:
    """One scaled unit of each column and incoming state, and of each row, in the user's units."""

    variables: Floats
    rows: Floats


def _mean_by(group: Integers, values: Floats, groups: int) -> Floats:
    return np.bincount(group, values, groups) / np.maximum(np.bincount(group, minlength=groups), 1)


def _quantile_by(group: Integers, values: Floats, groups: int, share: float) -> Floats:
    """NaN for a group without values."""
    order, count = np.lexsort((values, group)), np.bincount(group, minlength=groups)
    found, some = np.full(groups, np.nan), count > 0
    found[some] = values[order][(np.cumsum(count) - count + (share * (count - 1)).astype(int))[some]]
    return found


def _span(tail: Integers, head: Integers, step: Floats, count: int) -> tuple[Integers, Floats]:
    """Each vertex's connected block, and heights that rise by `step` from `tail` to `head` along a spanning forest."""
    block, height = np.arange(count), np.zeros(count)
    while (apart := block[tail] != block[head]).any():
        one, other, rise = block[tail][apart], block[head][apart], (height[tail] + step - height[head])[apart]
        joining, first = np.unique(np.maximum(one, other), return_index=True)
        block[joining], height[joining] = np.minimum(one, other)[first], np.where(other > one, rise, -rise)[first]
        while (block[block] != block).any():
            block, height = block[block], height + height[block]
    return block, height


def _typical(nodes: list[GraphNode], names: tuple[str, ...]) -> Floats:
    """The mean size of each noise, over a few of the nodes."""
    outcomes = list(dict.fromkeys(node.outcomes for node in nodes))
    sample = outcomes[:: -(-len(outcomes) // SAMPLED_NODES)]
    return np.asarray(np.abs(np.vstack([each.select(names) for each in sample])).mean(axis=0))


class _Balance:
    """A stage's variables, then its rows, as log2 units. `level` is by block, and NaN until it is known."""

    def __init__(self, stage: StageLP, nodes: list[GraphNode]) -> None:
        self.stage, variables = stage, len(stage.columns) + len(stage.incoming)
        size = stage.term_value * np.append(1.0, _typical(nodes, stage.noise))[stage.term_noise]
        row, factor, random = stage.term_row, stage.term_factor, stage.term_noise > 0
        is_cost, rows = row == len(stage.rows), len(stage.rows)
        following = [child.node for node in nodes if node.cost_to_go for child in node.cost_to_go.children]
        for limit in stage.risk_limits if following else ():  # one more row, which ties the margin to the loss
            loss = _typical(following, limit.noise) @ np.abs(limit.exposure)
            loss[limit.margin] = 1.0
            added = np.append(np.arange(len(stage.columns)), variables)
            row, factor, size = np.append(row, [rows] * len(added)), np.append(factor, added), np.append(size, loss)
            random, is_cost = np.append(random, added == variables), np.append(is_cost, added < 0)
            rows += 1
        constant = ~is_cost & (factor == variables)
        fixed = np.bincount(row[constant & ~random], size[constant & ~random], rows)[: len(stage.rows)]
        entry, noise, cost = ((each & (size != 0)) for each in (~is_cost & ~constant, constant & random, is_cost))
        logs = np.log2(np.abs(size), where=size != 0, out=np.zeros(len(size)))
        self.block, self.unit = self._balance(row[entry], factor[entry], logs[entry], variables, rows)
        cost &= factor < variables
        self.cost_blocks, self.costs = self.block[factor[cost]], logs[cost] + self.unit[factor[cost]]
        nothing = np.zeros(len(stage.incoming))
        lower = np.concatenate([stage.column_lower, nothing, stage.row_lower - fixed])
        upper = np.concatenate([stage.column_upper, nothing, stage.row_upper - fixed])
        forced = np.clip(0.0, lower, upper)
        owners, levels = self._levels(
            np.where(upper - lower < np.abs(forced), np.where(upper > lower, upper - lower, forced), forced)
        )
        owners = np.append(owners, self.block[variables + row[noise]])
        levels = np.append(levels, logs[noise] - self.unit[variables + row[noise]])
        limits = [self._levels(np.where(bound == forced, 0.0, bound)) for bound in (lower, upper)]
        self._ceilings = np.concatenate([each[0] for each in limits]), np.concatenate([each[1] for each in limits])
        self.level = np.full(len(self.unit), np.nan)
        self.settle(owners, levels)
        places = [*stage.outgoing.values(), *range(len(stage.columns), variables)]
        self.states = list(zip([*stage.outgoing, *stage.incoming], places, strict=True))

    @staticmethod
    def _balance(row: Integers, variable: Integers, size: Floats, variables: int, rows: int) -> tuple[Integers, Floats]:
        """Starting from a spanning forest makes the result the same in whatever units the stage was written."""
        block, unit = _span(variable, variables + row, size, variables + rows)
        by_variable = unit[:variables]
        for _ in range(SWEEPS):
            by_row = _mean_by(row, size + by_variable[variable], rows)
            by_variable = _mean_by(variable, by_row[row] - size, variables)
        return block, np.concatenate([by_variable, by_row])

    def _levels(self, numbers: Floats) -> tuple[Integers, Floats]:
        at = np.flatnonzero((numbers != 0) & np.isfinite(numbers))
        return self.block[at], np.log2(np.abs(numbers[at])) - self.unit[at]

    def settle(self, blocks: Integers, levels: Floats) -> bool:
        """Give each block that has no level the lower quartile of these and of the ceilings near them."""
        count, (capped, ceilings) = len(self.level), self._ceilings
        least_ceiling = _quantile_by(capped, ceilings, count, 0.0)
        real = ~(levels < np.fmax(_quantile_by(blocks, levels, count, 0.5), least_ceiling)[blocks] - DUST - 2 * NEAR)
        real &= levels >= _quantile_by(blocks, levels, count, 1.0)[blocks] - DUST
        blocks, levels = blocks[real], levels[real]
        near = ceilings <= _quantile_by(blocks, levels, count, 0.5)[capped] + NEAR
        found = _quantile_by(np.append(blocks, capped[near]), np.append(levels, ceilings[near]), count, 0.25)
        new = np.isnan(self.level) & ~np.isnan(found)
        self.level[new] = found[new]
        return bool(new.any())

    def settle_by_states(self, known: dict[str, float]) -> bool:
        """Take levels from the log2 size of states, by name."""
        open_states = [(name, at) for name, at in self.states if name in known and np.isnan(self.level[self.block[at]])]
        places = np.array([at for _, at in open_states], int)
        sizes = np.array([known[name] for name, _ in open_states])
        return bool(open_states) and self.settle(self.block[places], sizes - self.unit[places])

    def settle_by_ceilings(self) -> None:
        self.level = np.where(np.isnan(self.level), _quantile_by(*self._ceilings, len(self.level), 0.0), self.level)

    def settle_by_costs(self, cost: float) -> None:
        found = _quantile_by(self.cost_blocks, cost - self.costs, len(self.level), 1.0)
        self.level = np.where(np.isnan(self.level), found, self.level)

    def highest_ceiling(self) -> float:
        blocks, ceilings = self._ceilings
        return float(2.0 ** (ceilings - self.level[blocks]).max(initial=0.0))

    def units(self) -> Units:
        unit = np.exp2(np.round(self.unit + np.nan_to_num(self.level[self.block])))
        variables = len(self.stage.columns) + len(self.stage.incoming)
        return Units(unit[:variables], unit[variables : variables + len(self.stage.rows)])


def _share_levels(stages: list[_Balance]) -> None:
    """Pass levels on from stage to stage through their states, for as far as they reach."""
    while any(np.isnan(each.level[each.block[at]]) for each in stages for _, at in each.states):
        sizes = defaultdict[str, list[float]](list)
        for each in stages:
            for name, at in each.states:
                if not np.isnan(level := each.level[each.block[at]]):
                    sizes[name].append(level + each.unit[at])
        known = {name: sorted(found)[(len(found) - 1) // 2] for name, found in sizes.items()}
        if not any([each.settle_by_states(known) for each in stages]):  # noqa: C419 - every stage takes its turn
            return


def cost_unit(logarithms: Floats) -> float:
    """The median cost term, or less where most are huge penalties, which would hide the others in the tolerance."""
    if not len(logarithms):
        return 1.0
    logarithms = np.sort(logarithms)
    logarithms = logarithms[logarithms >= logarithms[(len(logarithms) - 1) // 2] - DUST]
    least, low, median = (logarithms[int(share * (len(logarithms) - 1))] for share in (0, 0.15, 0.5))
    return float(2.0 ** np.round(min(median, low + 6, least + 12)))


class Scales:
    """Each stage's units, and one unit of cost for all stages, since a stage's costs meet those of its cost-to-go."""

    def __init__(self, graph: Graph) -> None:
        nodes = defaultdict[str, list[GraphNode]](list)
        for node in dict.fromkeys(graph.nodes.values()):
            nodes[node.stage.address].append(node)
        stages = [_Balance(alike[0].stage, alike) for alike in nodes.values()]
        _share_levels(stages)
        start = {name: float(np.log2(abs(value))) for name, value in graph.problem.initial_state.items() if value}
        for each in stages:
            each.settle_by_states(start)
        _share_levels(stages)
        for each in stages:
            each.settle_by_ceilings()
        _share_levels(stages)
        costs = np.concatenate([each.costs + each.level[each.cost_blocks] for each in stages])
        self.cost = cost_unit(costs[~np.isnan(costs)])
        for each in stages:  # what is left scales freely
            if np.isnan(each.level[each.cost_blocks]).any():
                each.settle_by_costs(np.log2(self.cost))
                _share_levels(stages)
        self.highest_ceiling = max(each.highest_ceiling() for each in stages)  # in scaled units
        self.units = {address: each.units() for address, each in zip(nodes, stages, strict=True)}

    def of_states(self, cost_to_go: CostToGo) -> Floats:
        """One scaled unit of each of its variables."""
        unit = np.ones(len(cost_to_go.variables))
        for child in cost_to_go.children:
            stage = child.node.stage
            unit[child.incoming] = self.units[stage.address].variables[len(stage.columns) :]
        return unit
