"""Keep each decision's outlook and value curves, and name backtests' strategies. The DDL is beside this file."""

from cutbank.migrations.ddl import run_ddl

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    run_ddl(revision)
