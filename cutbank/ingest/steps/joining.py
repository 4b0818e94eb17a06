"""Rows of the same columns from several files, made one series."""

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest.grid import key, quoted
from cutbank.ingest.series import Series


def disagreement(first: str, second: str, column: str, when: object) -> InputError:
    return InputError(
        f"{first} and {second} give different values for {quoted(column)} at {when}. If they are different series, "
        f'rename them under [data], as in rename = {{ {quoted(column)} = "{{file}}" }}. '
        "If one revises the other, ingest them one at a time, the newer last."
    )


def join(files: list[tuple[str, Series]]) -> Series:
    """Named files given together. They may overlap where they agree; none of them is known to be the newer."""
    if len(files) == 1:
        return files[0][1]
    rows = pd.concat([series.frame for _, series in files])
    owner = np.repeat(np.arange(len(files)), [len(series.frame) for _, series in files])
    merged = rows.groupby(level=0).first()
    clash = (rows.notna() & (rows != merged.reindex(rows.index))).to_numpy()
    if clash.any():
        row, column = np.argwhere(clash)[0]
        first = np.flatnonzero((rows.index == rows.index[row]) & rows.iloc[:, column].notna().to_numpy())[0]
        when = str(rows.index[row]).removesuffix(" 00:00:00")
        raise disagreement(files[owner[first]][0], files[owner[row]][0], str(rows.columns[column]), when)
    return _with_local_times(merged, [series for _, series in files])


def revise(old: Series, new: Series, prices: list[str], name: str, notes: list[str]) -> Series:
    """Earlier rows overlaid by newer ones."""
    spelling = {key(column): column for column in new.frame.columns}
    frame = old.frame.rename(columns=lambda column: spelling[key(column)])
    for column in prices:
        # Adjusted prices are all rescaled at each dividend or split. Unless the older ones follow, the return
        # between the last old price and the first new one would be that rescaling.
        ratios = (new.frame[column] / frame[column]).dropna()
        if len(ratios) and 0 < ratios.iloc[0] != 1 and (before := frame.index < ratios.index[0]).any():
            frame.loc[before, column] *= ratios.iloc[0]
            notes.append(
                f"{name}: {quoted(column)} starts at {ratios.iloc[0]:.6g} times the price ingested earlier, which is "
                "taken as an adjustment of all older prices. To correct one price, include the row before it."
            )
    return _with_local_times(new.frame.combine_first(frame)[new.frame.columns], [new, old])


def _with_local_times(frame: pd.DataFrame, parts: list[Series]) -> Series:
    _, first = np.unique(np.concatenate([part.instants for part in parts]), return_index=True)
    return Series(frame.sort_index(), np.concatenate([part.local for part in parts])[first])
