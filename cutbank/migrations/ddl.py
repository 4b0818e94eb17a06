"""Running a revision's DDL, which is in one SQL file for each database."""

from pathlib import Path

from alembic import op


def run_ddl(revision: str) -> None:
    connection = op.get_bind()
    script = Path(__file__).with_name("versions") / f"r{revision}_{connection.dialect.name}.sql"
    for statement in script.read_text(encoding="utf-8").removesuffix(";\n").split(";\n\n"):
        connection.exec_driver_sql(statement)
