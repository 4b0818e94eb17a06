"""The journal that training resumes from and saves to."""

from sqlalchemy import Connection, func, select

from cutbank.errors import CutbankError, InputError
from cutbank.store.database import insert_row, insert_rows, now
from cutbank.store.decisions import number
from cutbank.store.functions import (
    FunctionCache,
    batches,
    find_functions,
    latest_watermark,
    load_apart,
    register_functions,
    to_blocks,
    write_blocks,
)
from cutbank.store.scope import Scope
from cutbank.store.tables import checkpoints, iterations, node_members, nodes, policies, policy_functions
from cutbank.trainer.records import Checkpoint, Outline


class StoredJournal:
    """Keeps one problem's training. Resuming finds the policy or makes it, and sets `policy_id`.

    `watermark` marks all the cuts and points that were resumed or saved so far: a decision logs it for its replay.
    """

    def __init__(self, scope: Scope, cache: FunctionCache, fit_id: int | None, run_id: int | None) -> None:
        self.policy_id = 0
        self.watermark = 0
        self._scope = scope
        self._cache = cache
        self._fit_id = fit_id
        self._run_id = run_id
        self._outline: Outline | None = None
        self._ids: dict[str, int] = {}
        self._position = 0

    def resume(self, outline: Outline) -> Checkpoint:
        with self._scope.write() as connection:
            self._ids = register_functions(connection, self._scope.id, outline.functions)
            self.policy_id = self._register_policy(connection, outline)
        with self._scope.read() as connection:
            self.watermark = latest_watermark(connection, self._scope.id)
            known = _known(connection, self._scope, self._cache, outline, self._ids, self.policy_id, self.watermark)
        self._outline, self._position = outline, known.position
        return known

    def save(self, checkpoint: Checkpoint) -> None:
        if self._outline is None:
            raise RuntimeError("a journal must resume before it saves")
        packed = [
            block
            for address, learned in checkpoint.learned.items()
            for block in to_blocks(self._ids[address], self._outline.functions[address], learned)
        ]
        if not packed and not checkpoint.iterations and checkpoint.position == self._position:
            return
        with self._scope.write() as connection:
            key = insert_row(
                connection,
                checkpoints,
                project_id=self._scope.id,
                policy_id=self.policy_id,
                run_id=self._run_id,
                position=int(checkpoint.position),
                blocks=len(packed),
            )
            write_blocks(connection, key, packed)
            rows = [
                (key, at, int(each.number), *map(number, (each.lower_bound, each.upper_bound, each.gap, each.seconds)))
                for at, each in enumerate(checkpoint.iterations)
            ]
            insert_rows(connection, iterations, iterations.c.keys(), rows)
        self.watermark, self._position = key, checkpoint.position

    def _register_policy(self, connection: Connection, outline: Outline) -> int:
        """The newest policy of this fit and address in which no node's name means another function."""
        identity = {
            "project_id": self._scope.id,
            "fit_id": self._fit_id,
            "address": outline.address,
            "sense": outline.sense,
            "pruned_at": None,
        }
        for key in connection.scalars(select(policies.c.id).filter_by(**identity).order_by(policies.c.id.desc())).all():
            known = {
                row.name: row.function_id
                for batch in batches(outline.nodes)
                for row in connection.execute(select(nodes).where(nodes.c.policy_id == key, nodes.c.name.in_(batch)))
            }
            if all(self._ids[outline.nodes[name]] == function_id for name, function_id in known.items()):
                break
        else:
            key, known = insert_row(connection, policies, created_at=now(), **identity), {}
        self._add_nodes(connection, key, outline, [name for name in outline.nodes if name not in known])
        for batch in batches(self._ids.values()):
            linked = select(policy_functions.c.function_id).where(
                policy_functions.c.policy_id == key, policy_functions.c.function_id.in_(batch)
            )
            if missing := sorted(set(batch) - set(connection.scalars(linked))):
                insert_rows(connection, policy_functions, policy_functions.c.keys(), [(key, each) for each in missing])
        return int(key)

    def _add_nodes(self, connection: Connection, key: int, outline: Outline, names: list[str]) -> None:
        if not names:
            return
        last = connection.scalar(select(func.max(nodes.c.position)).where(nodes.c.policy_id == key)) or 0
        rows, members = [], []
        for position, name in enumerate(names, last + 1):
            address, group = outline.nodes[name], outline.beliefs.get(name, ())
            if len(group) != outline.functions[address].members:
                group = ()
            rows.append((key, name, self._ids[address], group.index(name) if name in group else 0, position))
            members += [(key, name, member, true_node) for member, true_node in enumerate(group)]
        insert_rows(connection, nodes, nodes.c.keys(), rows)
        insert_rows(connection, node_members, node_members.c.keys(), members)


class FrozenJournal:
    """Gives what the project had learned at a watermark, or by now. It needs no lease, and saves nothing."""

    def __init__(self, scope: Scope, cache: FunctionCache, policy_id: int | None, watermark: int | None) -> None:
        self._scope = scope
        self._cache = cache
        self._policy_id = policy_id
        self._watermark = watermark

    def resume(self, outline: Outline) -> Checkpoint:
        with self._scope.read() as connection:
            if pruned_at := connection.scalar(select(policies.c.pruned_at).where(policies.c.id == self._policy_id)):
                raise InputError(f"the cuts and points of policy {self._policy_id} were pruned at {pruned_at}")
            ids = find_functions(connection, self._scope.id, outline.functions)
            watermark = latest_watermark(connection, self._scope.id)
            if self._watermark is not None:
                watermark = min(watermark, self._watermark)
            return _known(connection, self._scope, self._cache, outline, ids, self._policy_id, watermark)

    def save(self, checkpoint: Checkpoint) -> None:
        raise CutbankError("a policy opened for reading cannot be trained")


class ReplayedJournal(FrozenJournal):
    """A decision of release 1.0.0 rested on unchecked cuts and points alone, and a later one on none of them."""

    def resume(self, outline: Outline) -> Checkpoint:
        known = super().resume(outline)
        return Checkpoint(known.learned or known.unchecked, known.position)


def _known(
    connection: Connection,
    scope: Scope,
    cache: FunctionCache,
    outline: Outline,
    ids: dict[str, int],
    policy_id: int | None,
    watermark: int,
) -> Checkpoint:
    """The functions that have any cut or point, in the outline's order."""
    signatures = {key: outline.functions[address] for address, key in ids.items()}
    # What is read inside a write may yet be rolled back, so it is not kept.
    found = load_apart(connection, FunctionCache() if scope.writing else cache, scope.id, signatures, watermark)
    learned, unchecked = (
        {address: part[ids[address]] for address in outline.functions if ids.get(address) in part} for part in found
    )
    position = connection.scalar(
        select(checkpoints.c.position)
        .where(checkpoints.c.policy_id == policy_id, checkpoints.c.id <= watermark)
        .order_by(checkpoints.c.id.desc())
        .limit(1)
    )
    return Checkpoint(learned, position or 0, unchecked=unchecked)
