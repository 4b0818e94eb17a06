"""Whether a database is sound: the engine's own integrity check, and what Cutbank's records promise each other."""

import zlib
from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection, select

from cutbank.errors import CutbankError
from cutbank.store.backup import up_to_date
from cutbank.store.database import Database
from cutbank.store.fits import load_fit
from cutbank.store.model_files import file_digest
from cutbank.store.tables import blocks, fits, metadata, model_files
from cutbank.store.views import triggers, views

_EXAMPLES = 3
_DECISION = "SELECT p.name || ' ' || d.period FROM decisions d JOIN projects p ON p.id = d.project_id"
_OBJECTS = {
    "sqlite": "SELECT name FROM sqlite_master",
    "postgresql": """
        SELECT relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = current_schema()
        UNION SELECT tgname FROM pg_trigger WHERE tgenabled <> 'D' AND pg_table_is_visible(tgrelid)""",
}
# Each query names the rows that have the fault.
_FAULTS = {
    "a period is decided more than once": f"{_DECISION} GROUP BY p.id, p.name, d.period HAVING count(*) > 1",
    "a decision lacks some of its values": f"""{_DECISION}
        WHERE d.value_count <> (SELECT count(*) FROM decision_values v WHERE v.decision_id = d.id)""",
    "a decision's bounds cross": f"""{_DECISION}
        WHERE d.lower_bound - d.upper_bound > 1e-6 * (1 + abs(d.lower_bound) + abs(d.upper_bound))""",
    "a decision's belief is of another period or project": f"""{_DECISION} JOIN beliefs b ON b.id = d.belief_id
        WHERE b.period <> d.period OR b.project_id <> d.project_id""",
    "a decision's policy is of another project": f"""{_DECISION} JOIN policies y ON y.id = d.policy_id
        WHERE y.project_id <> d.project_id""",
    "a decision's observations are gone": f"""{_DECISION} WHERE d.revision > 0 AND NOT EXISTS (
        SELECT 1 FROM revisions r WHERE r.id = d.revision AND r.project_id = coalesce(p.source_id, p.id))""",
    "a decision's checkpoint is gone": f"""{_DECISION} WHERE d.watermark > 0 AND NOT EXISTS (
        SELECT 1 FROM checkpoints c WHERE c.id = d.watermark AND c.project_id = d.project_id)""",
    "a belief is not a distribution": """
        SELECT b.period FROM beliefs b JOIN belief_values v ON v.belief_id = b.id GROUP BY b.id, b.period
        HAVING abs(sum(v.probability) - 1) > 1e-6 OR min(v.probability) < 0""",
    "an observation has no current value, or several": """
        SELECT period FROM observations GROUP BY project_id, period, variable_id
        HAVING count(*) - count(replaced_in) <> 1""",
    "an observation's period, variable or revision is missing": """
        SELECT o.period FROM observations o
        WHERE NOT EXISTS (SELECT 1 FROM periods t WHERE t.project_id = o.project_id AND t.period = o.period)
            OR NOT EXISTS (SELECT 1 FROM variables v WHERE v.id = o.variable_id AND v.project_id = o.project_id)
            OR NOT EXISTS (SELECT 1 FROM revisions r WHERE r.id = o.revision AND r.project_id = o.project_id)""",
    "a revision lacks some of its observations": """
        SELECT r.id FROM revisions r
        LEFT JOIN (SELECT revision, count(*) AS n FROM observations GROUP BY revision) AS o ON o.revision = r.id
        WHERE coalesce(o.n, 0) <> r.new_values + r.changed_values""",
    "a checkpoint lacks some of its cuts or points": """
        SELECT c.id FROM checkpoints c
        WHERE c.blocks <> (SELECT count(*) FROM blocks b WHERE b.checkpoint_id = c.id)""",
    "a block of cuts or points does not fit its function": """
        SELECT b.id FROM blocks b JOIN functions f ON f.id = b.function_id
        WHERE length(b.data) <> 8 * b.height * b.width
            OR b.width <> f.members + f.variables + CASE b.kind WHEN 'points' THEN 2 ELSE f.variables + 1 END""",
    "a function lacks the names of its variables": """
        SELECT f.address FROM functions f
        WHERE f.variables <> (SELECT count(*) FROM function_variables v WHERE v.function_id = f.id)""",
    "a fit's tables are cut short": "SELECT fit_id FROM fit_blocks WHERE length(data) <> 8 * height * width",
    "a table of constants is incomplete": """
        SELECT 'ordinals' WHERE (SELECT count(*) FROM ordinals) <> 1024
        UNION SELECT 'float_scales' WHERE (SELECT count(*) FROM float_scales) <> 4096""",
}


def check(database: Database) -> list[str]:
    """The database's faults, one line each; none if it is sound. A SQLite file may be of an older revision."""
    # Each part can be read with any trust only if the one before is whole. An upgrade could also cover damage up.
    if damage := _file_damage(database):
        return damage
    with up_to_date(database) as current, current.read() as connection:
        return list(_structure(connection)) or [*_links(connection), *_records(current, connection)]


def _file_damage(database: Database) -> list[str]:
    if not database.path:
        return []
    with database.read() as connection:
        lines = connection.exec_driver_sql("PRAGMA integrity_check(10)").scalars().all()
    return [f"SQLite reports: {' '.join(line.split())}" for line in lines if line != "ok"]


def _structure(connection: Connection) -> Iterator[str]:
    dialect = connection.dialect.name
    present = set(connection.exec_driver_sql(_OBJECTS[dialect]).scalars())
    indexes = [index.name for table in metadata.tables.values() for index in table.indexes]
    expected = {"table": metadata.tables, "index": indexes, "view": views(dialect), "trigger": triggers(dialect)}
    for kind, names in expected.items():
        yield from (f"the {kind} {name} is missing" for name in names if name not in present)


def _links(connection: Connection) -> Iterator[str]:
    for table in metadata.sorted_tables:
        for key in sorted(table.foreign_keys, key=lambda key: key.parent.name):
            parent = key.column.table.alias()
            found = select(parent.c.id).where(parent.c.id == key.parent).exists()
            dangling = connection.scalars(select(key.parent).where(key.parent.is_not(None), ~found).distinct())
            yield from _fault(f"{table.name} refers to missing {key.column.table.name}", list(dangling))


def _records(database: Database, connection: Connection) -> Iterator[str]:
    for fault, query in _FAULTS.items():
        yield from _fault(fault, list(connection.exec_driver_sql(query).scalars()))
    damaged = [
        key
        for rows in database.pages(connection, select(blocks.c.id, blocks.c.checksum, blocks.c.data), 200)
        for key, checksum, data in rows
        if zlib.crc32(data) != checksum or np.isnan(np.frombuffer(data, dtype=">f8")).any()
    ]
    yield from _fault("a block of cuts or points is damaged", damaged)
    altered: list[object] = [
        digest[:12]
        for rows in database.pages(connection, select(model_files.c.digest, model_files.c.content), 20)
        for digest, content in rows
        if file_digest(content) != digest
    ]
    yield from _fault("a model's stored file is damaged", altered)
    for fit_id in connection.scalars(select(fits.c.id)).all():
        try:
            load_fit(connection, fit_id)
        except CutbankError:
            yield f"a fit is damaged: {fit_id}"


def _fault(fault: str, found: list[object]) -> Iterator[str]:
    if found:
        more = f" and {len(found) - _EXAMPLES:,} more" if len(found) > _EXAMPLES else ""
        yield f"{fault}: {', '.join(map(str, found[:_EXAMPLES]))}{more}"
