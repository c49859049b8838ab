"""Tables out: CSV on standard output, or a CSV, Parquet, Excel or Stata file."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cohortpa.errors import CohortpaError
from cohortpa.locations import drafting
from cohortpa.report.exports.workbooks import write_excel, write_stata

# What a spreadsheet would run as a formula. A plain signed number is not one.
_FORMULA = r"^(?![+-]\d+(?:\.\d+)?$)([=+\-@\t\r])"
_DATE_COLUMNS = ("date",)


def check_destination(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in _WRITERS:
        raise CohortpaError(
            f"{path} has no ending that tells its format. End it in .csv, .parquet, .xlsx or .dta."
        )


def write_table(parts: Iterable[pd.DataFrame], path: Path | None) -> None:
    """Write a table that comes in parts. A file appears only once it is whole."""
    if path is None:
        _write_csv(parts, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    with new_file(path) as file:
        _WRITERS[path.suffix.lower()](parts, file)


def make_folder(folder: Path) -> None:
    with _explaining(folder):
        folder.mkdir(parents=True, exist_ok=True)


def write_folder(
    folder: Path, tables: Mapping[str, pd.DataFrame], texts: Mapping[str, str | None], notices: Iterable[str]
) -> None:
    """An analysis's results. For a text that is None, an earlier analysis's file is removed."""
    make_folder(folder)
    texts = {**texts, "notices.txt": "".join(f"{notice}\n" for notice in notices)}
    with _explaining(folder):
        for name, text in texts.items():
            (folder / name).unlink(missing_ok=True)
            if text is not None:
                (folder / name).write_text(text, encoding="utf-8")
    for name, table in tables.items():
        write_table([table], folder / f"{name}.csv")


@contextmanager
def new_file(path: Path) -> Iterator[IO[bytes]]:
    with _explaining(path), drafting(path) as draft, draft.open("wb") as file:
        yield file


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CohortpaError(f"{path} cannot be written ({error.strerror}). Choose another place.") from None


def _write_parquet(parts: Iterable[pd.DataFrame], file: IO[bytes]) -> None:
    tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    first = next(tables)
    with pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_csv(parts: Iterable[pd.DataFrame], file: IO[bytes]) -> None:
    for number, part in enumerate(parts):
        cells = pd.DataFrame({name: _for_csv(name, part[name]) for name in part})
        header = list(_as_text(pd.Series(part.columns))) if number == 0 else False
        file.write(cells.to_csv(index=False, header=header, lineterminator="\n").encode())


def _for_csv(name: str, column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        moments = column.to_numpy("M8[ms]")
        in_whole_seconds = (column.dropna().dt.microsecond == 0).all()
        unit = "D" if name in _DATE_COLUMNS else "s" if in_whole_seconds else "ms"
        return pd.Series(np.datetime_as_string(moments.astype(f"M8[{unit}]")), column.index).where(
            column.notna()
        )
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and not (column.abs() > 2**53).any():
        return column.astype("Int64")
    return _as_text(column) if pd.api.types.is_string_dtype(column.dtype) else column


def _as_text(column: pd.Series) -> pd.Series:
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    escaped = distinct.str.replace(_FORMULA, r"'\1", regex=True)
    return column if escaped.equals(distinct) else column.map(dict(zip(distinct, escaped, strict=True)))


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": write_excel, ".dta": write_stata}
