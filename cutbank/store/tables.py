"""The tables as they are today. A change here needs a revision in `cutbank/migrations`.

Blobs named `data` hold rows of big-endian float64; `cutbank.store.packing` gives their layout.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)
from sqlalchemy.schema import SchemaItem
from sqlalchemy.types import TypeEngine

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

ID = BigInteger().with_variant(Integer(), "sqlite")
# Periods must sort by their bytes, whatever the server's locale.
PERIOD = Text().with_variant(Text(collation="C"), "postgresql")
Kind = TypeEngine[Any] | type[TypeEngine[Any]]


def _needed(name: str, kind: Kind = Text, *, key: bool = False) -> Column[Any]:
    return Column(name, kind, nullable=False, primary_key=key, autoincrement=False)


def _link(name: str, table: str, *, key: bool = False, optional: bool = False, index: bool = False) -> Column[Any]:
    return Column(name, ID, ForeignKey(f"{table}.id"), nullable=optional, primary_key=key, index=index)


def _project(*, key: bool = False, index: bool = False) -> Column[Any]:
    return _link("project_id", "projects", key=key, index=index)


def _numbered(name: str, *items: SchemaItem) -> Table:
    """A table whose ids only ever grow, also after a deletion, so that they serve as watermarks."""
    return Table(name, metadata, Column("id", ID, primary_key=True), *items, sqlite_autoincrement=True)


def _keyed(name: str, *items: SchemaItem) -> Table:
    return Table(name, metadata, *items, sqlite_with_rowid=False)


# Constants that let the views unpack blobs.
ordinals = _keyed("ordinals", _needed("n", Integer, key=True))
float_scales = _keyed(
    "float_scales", _needed("code", key=True), _needed("leading_bit", BigInteger), _needed("scale", Double)
)

configurations = _numbered("configurations", _needed("digest"), _needed("content"), UniqueConstraint("digest"))
projects = _numbered(
    "projects",
    _needed("kind"),
    _needed("parent"),
    _needed("name"),
    _link("source_id", "projects", optional=True),
    _link("configuration_id", "configurations", optional=True),
    _needed("created_at"),
    Column("strategy", Text),
    UniqueConstraint("kind", "parent", "name"),
)
leases = _keyed(
    "leases",
    _project(key=True),
    _needed("token"),
    _needed("host"),
    _needed("machine"),
    _needed("pid", BigInteger),
    _needed("process_start", Double),
    _needed("acquired_at"),
    _needed("expires", Double),
)
memos = Table("memos", metadata, _project(key=True), _needed("name", key=True), _needed("content", LargeBinary))
model_files = Table(
    "model_files", metadata, _project(key=True), _needed("digest", key=True), _needed("content", LargeBinary)
)
runs = _numbered(
    "runs",
    _project(),
    _needed("command"),
    _needed("started_at"),
    Column("finished_at", Text),
    _needed("status"),
    Column("error", Text),
    Index(None, "project_id", "id"),
    Index(None, "project_id", "status"),
)

variables = _numbered(
    "variables", _project(), _needed("name"), _needed("revision", ID), UniqueConstraint("project_id", "name")
)
revisions = _numbered(
    "revisions",
    _project(),
    _needed("source"),
    _needed("first_period", PERIOD),
    _needed("new_values", BigInteger),
    _needed("changed_values", BigInteger),
    _needed("created_at"),
    Index(None, "project_id", "id"),
)
# These two have no foreign keys, which would triple the time of a large ingest. `db check` holds their links.
periods = _keyed(
    "periods", _needed("project_id", ID, key=True), _needed("period", PERIOD, key=True), _needed("revision", ID)
)
observations = _keyed(
    "observations",
    _needed("project_id", ID, key=True),
    _needed("period", PERIOD, key=True),
    _needed("variable_id", ID, key=True),
    _needed("revision", ID, key=True),
    Column("replaced_in", ID),
    _needed("value", Double),
)
forecast_batches = _numbered(
    "forecast_batches",
    _project(),
    _needed("issued", PERIOD),
    _needed("source"),
    _needed("created_at"),
    Index(None, "project_id", "issued"),
)
forecast_values = _keyed(
    "forecast_values",
    _link("batch_id", "forecast_batches", key=True),
    _needed("period", PERIOD, key=True),
    _needed("variable", key=True),
    _needed("member", key=True),
    _needed("value", Double),
)
files = _numbered(
    "files",
    _project(),
    _needed("name"),
    _needed("digest"),
    Column("error", Text),
    _needed("seen_at"),
    Index(None, "project_id", "name"),
)

fits = _numbered(
    "fits",
    _project(index=True),
    _needed("period", PERIOD),
    _needed("revision", ID),
    _needed("settings"),
    _needed("details"),
    _needed("address"),
    _needed("created_at"),
)
fit_arrays = Table(
    "fit_arrays",
    metadata,
    _link("fit_id", "fits", key=True),
    _needed("name", key=True),
    _needed("shape"),
    _needed("data", LargeBinary),
)
fit_variables = _keyed(
    "fit_variables", _link("fit_id", "fits", key=True), _needed("position", Integer, key=True), _needed("name")
)
fit_blocks = Table(
    "fit_blocks",
    metadata,
    _link("fit_id", "fits", key=True),
    _needed("kind", key=True),
    _needed("season", Integer, key=True),
    _needed("step", Integer, key=True),
    _needed("regime", Integer, key=True),
    _needed("first_row", Integer, key=True),
    _needed("height", Integer),
    _needed("width", Integer),
    _needed("data", LargeBinary),
)

policies = _numbered(
    "policies",
    _project(),
    _link("fit_id", "fits", optional=True, index=True),
    _needed("address"),
    _needed("sense"),
    _needed("created_at"),
    Column("pruned_at", Text),
    Index(None, "project_id", "address"),
)
functions = _numbered(
    "functions",
    _project(),
    _needed("address"),
    _needed("variables", Integer),
    _needed("members", Integer),
    UniqueConstraint("project_id", "address"),
)
function_variables = _keyed(
    "function_variables",
    _link("function_id", "functions", key=True),
    _needed("position", Integer, key=True),
    _needed("name"),
)
policy_functions = _keyed(
    "policy_functions",
    _link("policy_id", "policies", key=True),
    _link("function_id", "functions", key=True, index=True),
)
nodes = _keyed(
    "nodes",
    _link("policy_id", "policies", key=True),
    _needed("name", key=True),
    _link("function_id", "functions", index=True),
    _needed("member", Integer),
    _needed("position", Integer),
    Index(None, "policy_id", "position"),
)
node_members = _keyed(
    "node_members",
    _link("policy_id", "policies", key=True),
    _needed("node", key=True),
    _needed("member", Integer, key=True),
    _needed("name"),
)
checkpoints = _numbered(
    "checkpoints",
    _project(),
    _link("policy_id", "policies"),
    _link("run_id", "runs", optional=True, index=True),
    _needed("position", BigInteger),
    _needed("blocks", Integer),
    Index(None, "project_id", "id"),
    Index(None, "policy_id", "id"),
)
# For each project that release 1.0.0 trained, the last checkpoint that it saved.
unchecked = Table("unchecked", metadata, _project(key=True), _needed("watermark", ID))
blocks = _numbered(
    "blocks",
    _link("function_id", "functions"),
    _link("checkpoint_id", "checkpoints", index=True),
    _needed("kind"),
    _needed("height", Integer),
    _needed("width", Integer),
    _needed("checksum", BigInteger),
    _needed("data", LargeBinary),
    Index(None, "function_id", "checkpoint_id"),
)
iterations = _keyed(
    "iterations",
    _link("checkpoint_id", "checkpoints", key=True),
    _needed("position", Integer, key=True),
    _needed("number", BigInteger),
    Column("lower_bound", Double),
    Column("upper_bound", Double),
    Column("gap", Double),
    _needed("seconds", Double),
)

beliefs = _numbered(
    "beliefs",
    _project(),
    _needed("period", PERIOD),
    _link("fit_id", "fits", optional=True, index=True),
    _needed("revision", ID),
    Column("log_likelihood", Double),
    _needed("created_at"),
    Index(None, "project_id", "period", "id"),
)
belief_values = _keyed(
    "belief_values",
    _link("belief_id", "beliefs", key=True),
    _needed("regime", Integer, key=True),
    _needed("probability", Double),
)
decisions = _numbered(
    "decisions",
    _project(),
    _needed("period", PERIOD),
    _needed("status"),
    Column("lower_bound", Double),
    Column("upper_bound", Double),
    Column("gap", Double),
    Column("certificate", Text),
    Column("objective", Double),
    _needed("iterations", BigInteger),
    _needed("lp_solves", BigInteger),
    _needed("seconds", Double),
    _needed("revision", ID),
    _needed("watermark", ID),
    Column("node", Text),
    _link("fit_id", "fits", optional=True, index=True),
    _link("belief_id", "beliefs", optional=True, index=True),
    _link("policy_id", "policies", optional=True, index=True),
    _link("run_id", "runs", optional=True, index=True),
    _link("configuration_id", "configurations"),
    _needed("value_count", Integer),
    _needed("details"),
    _needed("decided_at"),
    Column("confidence", Double),
    Column("relaxed", Integer),
    UniqueConstraint("project_id", "period"),
)
decision_values = _keyed(
    "decision_values",
    _link("decision_id", "decisions", key=True),
    _needed("kind", key=True),
    _needed("position", Integer, key=True),
    _needed("variable"),
    _needed("value", Double),
)
outlooks = _keyed(
    "outlooks",
    _link("decision_id", "decisions", key=True),
    _needed("position", Integer, key=True),
    _needed("target_period", PERIOD),
    _needed("variable"),
    *(_needed(name, Double) for name in ("mean", "q05", "median", "q95")),
)
value_curves = _keyed(
    "value_curves",
    _link("decision_id", "decisions", key=True),
    _needed("position", Integer, key=True),
    _needed("variable"),
    _needed("level", Double),
    *(Column(name, Double) for name in ("lower_bound", "upper_bound", "marginal_value")),
)
skips = _keyed(
    "skips", _project(key=True), _needed("period", PERIOD, key=True), _needed("reason"), _needed("created_at")
)
actuals = _numbered(
    "actuals",
    _project(),
    _needed("period", PERIOD),
    _needed("kind"),
    _needed("variable"),
    _needed("value", Double),
    _needed("recorded_at"),
    Index(None, "project_id", "period"),
)

scores = _numbered(
    "scores",
    _project(index=True),
    _needed("parameters"),
    _needed("phase"),
    Column("backtest", Text),
    _needed("created_at"),
)
score_values = _keyed(
    "score_values",
    _link("score_id", "scores", key=True),
    _needed("position", Integer, key=True),
    _needed("metric"),
    Column("value", Double),
)
