"""Freeing room. Observations, beliefs and decisions of live projects are never removed."""

from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, Table, func, select

from cutbank.store import tables
from cutbank.store.database import Database, now
from cutbank.store.functions import batches
from cutbank.store.observations import within
from cutbank.store.projects import Records
from cutbank.store.tables import beliefs, blocks, checkpoints, decisions, fits, functions, policies, policy_functions


@dataclass(frozen=True)
class Pruned:
    """What was removed, and how many decisions can no longer be derived again because of it."""

    policies: int
    cuts: int
    points: int
    fits: int
    decisions: int


def prune(project: Records, before: str | None = None, *, dry_run: bool = False) -> Pruned:
    """Remove the cuts, points and fits that no decision refers to and no current policy uses.

    With `before`, decisions of earlier periods no longer keep their cuts and points. The last decision always does.
    """
    if dry_run:
        with project.scope.read() as connection:
            return _Plan(connection, project.id, before).summary
    with project.lease(), project.scope.write() as connection:
        plan = _Plan(connection, project.id, before)
        plan.carry_out(connection)
    return plan.summary


def remove(project: Records) -> None:
    """Remove a backtest, a tuning or a solved problem, with all its records."""
    if project.kind == "live":
        raise RuntimeError("a live project is never removed")
    with project.lease(), project.scope.write() as connection:
        for table in reversed(tables.metadata.sorted_tables):
            if (owned := _owned(table, project.id)) is not None:
                connection.execute(table.delete().where(owned))


def compact(database: Database) -> None:
    """Give a SQLite file's free pages back to the disk. PostgreSQL reuses its own."""
    if database.path:
        with database.connect() as connection:
            connection.exec_driver_sql("VACUUM")
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").close()


class _Plan:
    """The ids of what may go."""

    def __init__(self, connection: Connection, project_id: int, before: str | None) -> None:
        def values(table: Table, column: str, *conditions: ColumnElement[bool]) -> set[int]:
            query = select(table.c[column]).where(table.c.project_id == project_id, *conditions).distinct()
            return set(connection.scalars(query))

        def latest(table: Table, column: str, order: str) -> set[int]:
            query = select(table.c[column]).where(table.c.project_id == project_id)
            return set(connection.scalars(query.order_by(table.c[order].desc()).limit(1)))

        kept = values(decisions, "policy_id", *within(decisions, before, None))
        kept |= latest(decisions, "policy_id", "period") | latest(policies, "id", "id")
        kept |= latest(checkpoints, "policy_id", "id")
        self.policies = values(policies, "id", policies.c.pruned_at.is_(None)) - kept
        self.functions = values(functions, "id")
        self.fits = values(fits, "id") - values(decisions, "fit_id") - values(beliefs, "fit_id")
        self.fits -= latest(fits, "id", "id")
        for batch in batches(kept - {None}):
            used = select(policy_functions.c.function_id).where(policy_functions.c.policy_id.in_(batch))
            self.functions -= set(connection.scalars(used))
            self.fits -= values(policies, "fit_id", policies.c.id.in_(batch))
        counts = {"cuts": 0, "points": 0}
        for batch in batches(self.functions):
            heights = select(blocks.c.kind, func.sum(blocks.c.height)).where(blocks.c.function_id.in_(batch))
            for kind, count in connection.execute(heights.group_by(blocks.c.kind)):
                counts["points" if kind == "points" else "cuts"] += int(count)
        lost = sum(len(values(decisions, "id", decisions.c.policy_id.in_(batch))) for batch in batches(self.policies))
        self.summary = Pruned(len(self.policies), counts["cuts"], counts["points"], len(self.fits), lost)

    def carry_out(self, connection: Connection) -> None:
        for batch in batches(self.policies):
            for table in (tables.node_members, tables.nodes, policy_functions):
                connection.execute(table.delete().where(table.c.policy_id.in_(batch)))
            saved = select(checkpoints.c.id).where(checkpoints.c.policy_id.in_(batch))
            connection.execute(tables.iterations.delete().where(tables.iterations.c.checkpoint_id.in_(saved)))
            connection.execute(policies.update().where(policies.c.id.in_(batch)).values(pruned_at=now()))
        for batch in batches(self.functions):
            going = blocks.c.function_id.in_(batch)
            fewer = select(func.count()).where(blocks.c.checkpoint_id == checkpoints.c.id, going).scalar_subquery()
            touched = checkpoints.c.id.in_(select(blocks.c.checkpoint_id).where(going))
            connection.execute(checkpoints.update().where(touched).values(blocks=checkpoints.c.blocks - fewer))
            for table in (blocks, tables.function_variables):
                connection.execute(table.delete().where(table.c.function_id.in_(batch)))
            connection.execute(functions.delete().where(functions.c.id.in_(batch)))
        for batch in batches(self.fits):
            connection.execute(policies.update().where(policies.c.fit_id.in_(batch)).values(fit_id=None))
            for table in (tables.fit_arrays, tables.fit_blocks, tables.fit_variables):
                connection.execute(table.delete().where(table.c.fit_id.in_(batch)))
            connection.execute(fits.delete().where(fits.c.id.in_(batch)))


def _owned(table: Table, project_id: int) -> ColumnElement[bool] | None:
    """Which rows of a table are a project's. A table with no project column goes by its first link."""
    if table is tables.projects:
        return table.c.id == project_id
    if "project_id" in table.c:
        return table.c.project_id == project_id
    for column in table.c:
        for key in column.foreign_keys:
            return column.in_(select(key.column).where(key.column.table.c.project_id == project_id))
    return None
