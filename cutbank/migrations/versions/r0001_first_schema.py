"""The first schema. Its DDL is in the two SQL files beside this one."""

import math
from pathlib import Path

from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    connection = op.get_bind()
    script = Path(__file__).with_name(f"r0001_{connection.dialect.name}.sql").read_text(encoding="utf-8")
    for statement in script.removesuffix(";\n").split(";\n\n"):
        connection.exec_driver_sql(statement)
    connection.exec_driver_sql(
        "WITH RECURSIVE counted (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted WHERE n < 1023) "
        "INSERT INTO ordinals SELECT n FROM counted"
    )
    scales = [_float_scale(code) for code in range(4096)]
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("INSERT INTO float_scales VALUES (?, ?, ?)", scales)
    else:
        connection.exec_driver_sql(
            "INSERT INTO float_scales SELECT * FROM unnest(%s::text[], %s::bigint[], %s::float8[])",
            tuple(map(list, zip(*scales, strict=True))),
        )
        connection.exec_driver_sql("ANALYZE ordinals, float_scales")
        # Floats hardly compress, and trying to slows every checkpoint.
        for table in ("blocks", "fit_blocks", "fit_arrays"):
            connection.exec_driver_sql(
                f"ALTER TABLE {table} ALTER data SET STORAGE EXTERNAL, SET (toast_tuple_target = 8160)"
            )


def _float_scale(code: int) -> tuple[str, int, float]:
    """For the top twelve bits of a float64: its implied leading bit, and the signed value of its last bit."""
    negative, exponent = divmod(code, 2048)
    scale = math.inf if exponent == 2047 else math.ldexp(1.0, max(exponent, 1) - 1075)
    return f"{code:03X}", 2**52 if exponent else 0, -scale if negative else scale
