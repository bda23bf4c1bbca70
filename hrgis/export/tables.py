"""Tables out: the one way that a CSV file is written."""

from pathlib import Path

import pandas as pd

from hrgis._types import PathLike
from hrgis.telemetry.table import FORMULA


def write_csv(frame: pd.DataFrame, path: PathLike) -> Path:
    """Write the columns of `frame`, not its index, as UTF-8.

    Text that a spreadsheet would run as a formula goes behind an apostrophe. Times with a zone
    are written in UTC, as ``2024-03-30T18:05:00Z``.
    """
    table = pd.DataFrame({i: _cells(values) for i, (_, values) in enumerate(frame.items())})
    headers = [_harmless(str(name)) for name in frame.columns]
    # With this line end, a lone carriage return in a cell is quoted too.
    table.to_csv(path, header=headers, index=False, encoding="utf-8", lineterminator="\r\n")
    return Path(path)


def _harmless(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def _cells(values: pd.Series) -> pd.Series:
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        fraction = ".%f" if (values.dt.microsecond > 0).any() else ""
        return values.dt.tz_convert("UTC").dt.strftime(f"%Y-%m-%dT%H:%M:%S{fraction}Z")
    return values.astype(object).map(_harmless) if values.dtype.kind in "OU" else values
