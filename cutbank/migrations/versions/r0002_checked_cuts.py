"""Tell the cuts of release 1.0.0 from checked ones, and show feasibility cuts. The DDL is beside this file."""

from cutbank.migrations.ddl import run_ddl

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    run_ddl(revision)
