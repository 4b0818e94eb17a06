"""Sources whose columns have types already: a DataFrame, a Parquet file, the result of a query."""

import decimal
import numbers
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.grid import Cells, Table, matches, text_cells
from cutbank.ingest.options import option
from cutbank.ingest.timing.dates import COMPACT, YEAR


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    limits.check_shape(name, rows=len(frame), columns=frame.shape[1])
    names = [_flat_name(label) for label in frame.columns]
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    counts_rows = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    # Unnamed whole numbers are what is left of row numbers, unless they are all dates and nothing else can be.
    if counts_rows and matches(text_cells([str(label) for label in frame.index[:1000]]), f"{COMPACT}|{YEAR}").all():
        counts_rows = any(not pd.api.types.is_any_real_numeric_dtype(column) for column in series)
    if not counts_rows:
        names = [*(_flat_name(label) for label in frame.index.names), *names]
        series = [*(frame.index.get_level_values(at).to_series() for at in range(frame.index.nlevels)), *series]
    zones = [str(column.dtype.tz) for column in series if isinstance(column.dtype, pd.DatetimeTZDtype)]
    zone = next((zone for zone in zones if "/" in zone and " " not in zone and "(" not in zone), None)
    return Table(name, names, [_cells(column) for column in series], np.arange(1, len(frame) + 1), "row", zone=zone)


def _flat_name(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(str(part).strip() for part in parts if part is not None).strip()


def _cells(column: pd.Series) -> Cells:
    if pd.api.types.is_any_real_numeric_dtype(column):
        return pa.array(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if pd.api.types.is_datetime64_any_dtype(column):
        times = pa.array(column.dt.as_unit("us"))
        return _filled(pc.cast(times, pa.string()))
    values = [None if absent else value for value, absent in zip(column, column.isna(), strict=True)]
    if all(value is None or _is_number(value) for value in values):
        return pa.array([np.nan if value is None else float(value) for value in values], pa.float64())
    return text_cells([_text(value) for value in values])


def _filled(cells: Cells) -> Cells:
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return pc.fill_null(cells, "")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # exact, and never taken for a number with a thousands mark
    return "" if value is None else str(value).strip()


def from_parquet(content: bytes, name: str) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        limits.check_shape(name, rows=about.num_rows, columns=about.num_columns)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check_bytes(name, size, unpacked=True)
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: the Parquet file is damaged: {error}") from None
    return from_frame(frame, name)


def from_query(address: str, query: str | None) -> Table:
    """The rows of a query, in a transaction that is read-only where the database has those, and is never committed."""
    import sqlalchemy as sa

    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("The database URL is not of the form postgresql://user@host/name or sqlite:///file.") from None
    name = without_secrets(address)
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    backend = url.get_backend_name()
    if backend in ("http", "https", "ftp", "file"):
        raise InputError(f"{name}: Cutbank does not download. Save the file first, or pipe it in and name it -.")
    if query is None:
        raise InputError(
            f"{name}: a database needs a query, such as {option('query', 'select day, price from prices')}."
        )
    if backend == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f"{name}: there is no such database file.")
    read_only = {"sqlite": "PRAGMA query_only = ON", "postgresql": "SET TRANSACTION READ ONLY"}.get(backend)
    try:
        with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
            if read_only:
                connection.exec_driver_sql(read_only)
            result = connection.execution_options(no_parameters=True).exec_driver_sql(query)
            names = list(result.keys())
            rows: list[tuple[Any, ...]] = []
            for batch in result.partitions(50_000):
                rows.extend(map(tuple, batch))
                limits.check_shape(name, rows=len(rows), columns=len(names))
    except ImportError as error:
        raise InputError(f"{name}: the database's driver is not installed ({error}).") from None
    except sa.exc.SQLAlchemyError as error:
        reason = str(getattr(error, "orig", None) or error).strip()
        reason = reason.replace(url.password, "***") if url.password else reason
        raise InputError(f"{name}: the query failed: {reason}") from None
    return from_frame(pd.DataFrame(rows, columns=names, dtype=object), name)


def without_secrets(address: str) -> str:
    """A URL without its user, password and parameters."""
    scheme, _, rest = address.partition("://")
    head, _, parameters = rest.partition("?")
    return f"{scheme}://{'' if '@' in parameters else head.rpartition('@')[2]}"
