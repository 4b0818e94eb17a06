"""Log the confidence of a statistical certificate. The DDL is beside this file."""

from cutbank.migrations.ddl import run_ddl

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    run_ddl(revision)
