"""A project's policies: journals to train them, and readers for what they learned."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from sqlalchemy import ColumnElement, Connection, func, select

from cutbank.store.records import StoredPolicy
from cutbank.store.scope import Scope
from cutbank.store.tables import blocks, checkpoints, iterations, nodes, policies, policy_functions

# These bring NumPy, which `status` has no time for, so each method imports what it needs of them.
if TYPE_CHECKING:
    from cutbank.store.functions import FunctionCache
    from cutbank.store.journal import FrozenJournal, StoredJournal
    from cutbank.trainer.records import Iteration, Learned, Signature


class Policies:
    """A policy is a fit and an outline's address. Its cuts and points belong to the project, by content address."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    @cached_property
    def _cache(self) -> FunctionCache:
        from cutbank.store.functions import FunctionCache

        return FunctionCache()

    def journal(self, fit_id: int | None = None, run_id: int | None = None) -> StoredJournal:
        """A journal for one problem. It needs the lease."""
        from cutbank.store.journal import StoredJournal

        return StoredJournal(self._scope, self._cache, fit_id, run_id)

    def frozen(self, policy_id: int | None = None, watermark: int | None = None) -> FrozenJournal:
        """A read-only journal, of what was learned by a watermark or by now."""
        from cutbank.store.journal import FrozenJournal

        return FrozenJournal(self._scope, self._cache, policy_id, watermark)

    def replayed(self, policy_id: int, watermark: int) -> FrozenJournal:
        """A read-only journal that resumes just what a decision had, even if that was never checked."""
        from cutbank.store.journal import ReplayedJournal

        return ReplayedJournal(self._scope, self._cache, policy_id, watermark)

    def get(self, policy_id: int) -> StoredPolicy | None:
        return next(iter(self._select(policies.c.id == policy_id)), None)

    def latest(self, before: int | None = None) -> StoredPolicy | None:
        """The newest policy that is not pruned, of those older than policy `before` if given."""
        older = [] if before is None else [policies.c.id < before]
        return next(iter(self._select(policies.c.pruned_at.is_(None), *older, limit=1)), None)

    def all(self) -> list[StoredPolicy]:
        """Every policy, oldest first."""
        return self._select()[::-1]

    def signatures(self, policy_id: int) -> dict[str, Signature]:
        """The arguments of each node's future value, in the order the nodes appeared."""
        from cutbank.store.functions import read_signatures

        with self._scope.read() as connection:
            ids = _function_ids(connection, policy_id)
            found = read_signatures(connection, set(ids.values()))
        return {node: found[key] for node, key in ids.items()}

    def learned(self, policy_id: int, watermark: int | None = None) -> dict[str, Learned]:
        """Each node's cuts and points, as costs, in the order the nodes appeared. Checked ones replace the others."""
        from cutbank.store.functions import FunctionCache, latest_watermark, load_apart, read_signatures
        from cutbank.store.packing import from_bytes

        with self._scope.read() as connection:
            ids = _function_ids(connection, policy_id)
            if watermark is None:
                watermark = latest_watermark(connection, self._scope.id)
            signatures = read_signatures(connection, set(ids.values()))
            checked, unchecked = load_apart(connection, FunctionCache(), self._scope.id, signatures, watermark)
        found = checked | unchecked
        return {node: found.get(key) or from_bytes({}, signatures[key]) for node, key in ids.items()}

    def size(self, policy_id: int) -> tuple[int, int]:
        """How many cuts and how many points the policy's functions have."""
        query = (
            select(blocks.c.kind, func.sum(blocks.c.height))
            .join(policy_functions, policy_functions.c.function_id == blocks.c.function_id)
            .where(policy_functions.c.policy_id == policy_id)
            .group_by(blocks.c.kind)
        )
        with self._scope.read() as connection:
            counts = {kind: int(count) for kind, count in connection.execute(query)}
        return counts.get("cuts", 0), counts.get("points", 0)

    def iterations(self, policy_id: int, run_id: int | None = None) -> list[Iteration]:
        """The bounds after each iteration, of one run if given, oldest first."""
        from cutbank.trainer.records import Iteration

        query = select(iterations).join(checkpoints).where(checkpoints.c.policy_id == policy_id)
        if run_id is not None:
            query = query.where(checkpoints.c.run_id == run_id)
        with self._scope.read() as connection:
            rows = connection.execute(query.order_by(*iterations.primary_key)).all()
        return [Iteration(row.number, row.lower_bound, row.upper_bound, row.gap, row.seconds) for row in rows]

    def _select(self, *conditions: ColumnElement[bool], limit: int | None = None) -> list[StoredPolicy]:
        query = select(policies).where(policies.c.project_id == self._scope.id, *conditions)
        with self._scope.read() as connection:
            rows = connection.execute(query.order_by(policies.c.id.desc()).limit(limit)).all()
        return [StoredPolicy(row.id, row.fit_id, row.address, row.sense, row.created_at, row.pruned_at) for row in rows]


def _function_ids(connection: Connection, policy_id: int) -> dict[str, int]:
    query = select(nodes).where(nodes.c.policy_id == policy_id).order_by(nodes.c.position)
    return {row.name: row.function_id for row in connection.execute(query)}
