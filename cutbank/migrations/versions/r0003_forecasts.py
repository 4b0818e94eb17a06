"""Keep forecasts, and show them. The DDL is beside this file."""

from cutbank.migrations.ddl import run_ddl

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    run_ddl(revision)
