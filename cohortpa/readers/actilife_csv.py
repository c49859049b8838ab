"""ActiLife's raw CSV export, plain or gzipped, with or without its time column."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cohortpa.errors import UnreadableError
from cohortpa.readers.actilife_header import (
    BANNER,
    EXPORT_AGAIN,
    MAX_LINE_CHARS,
    ExportHeader,
    parse_moment_ns,
    read_header,
)
from cohortpa.readers.csv_rows import Layout, is_number, read_rows, split_row
from cohortpa.readers.stream import Header, Quality, RawStream, Samples, checked_rate_hz
from cohortpa.text import open_ascii
from cohortpa.units import NS_PER_S

_MAX_G = 32.0  # four times the devices' range
_AXIS_NAMES = (
    ("accelerometerx", "x", "axis2"),
    ("accelerometery", "y", "axis1"),
    ("accelerometerz", "z", "axis3"),
)
_STAMP = r"^\s*(?P<minute>.+[ T]\d{1,2}[:.]\d\d)[:.](?P<second>\d\d(?:[.,]\d+)?)\s*(?P<half>[AaPp][Mm])?\s*$"
_STAMP_TOLERANCE_NS = 1_500_000  # ActiLife prints whole milliseconds


def recognizes(path: Path) -> bool:
    with open_ascii(path) as file:
        return BANNER.search(file.read(1024)) is not None


@contextmanager
def open_stream(path: Path) -> Iterator[RawStream]:
    with open_ascii(path) as file:
        export = read_header(file)
        if export.has_epochs:
            raise UnreadableError(
                "it holds epoch counts, not raw acceleration", "Give the .gt3x file or its raw CSV export"
            )
        if export.rate_hz is None:
            raise UnreadableError("its header gives no sample rate", EXPORT_AGAIN)
        yield _stream(file, export, checked_rate_hz(export.rate_hz))


def _stream(file: IO[str], export: ExportHeader, rate_hz: int) -> RawStream:
    quality = Quality()
    layout, first_row, first_line = _find_layout(file, export.n_lines, quality.notes)
    tables = read_rows(file, first_row, first_line, layout, quality.notes)
    first_table = next(tables)

    start_ns = export.start_ns
    if layout.text_columns:
        start_ns = int(_stamps_ns(first_table.slice(0, 1), layout, export.date_format)[0])
        if start_ns != export.start_ns:
            quality.notes.append(
                f"its time column starts at {_iso(start_ns)} and was followed; "
                f"its header says {_iso(export.start_ns)}"
            )
    in_milli_g = _as_milli_g(_acceleration_g(first_table, layout)) is not None

    def blocks() -> Iterator[Samples]:
        n_samples = 0
        for table in filter(len, chain([first_table], tables)):
            if layout.text_columns:
                _check_even(_stamps_ns(table, layout, export.date_format), start_ns, n_samples, rate_hz)
            acceleration_g = _acceleration_g(table, layout)
            samples = _as_milli_g(acceleration_g) if in_milli_g else acceleration_g
            if samples is None:
                raise UnreadableError(
                    f"its values change from 3 decimals to more after sample {n_samples:,}", EXPORT_AGAIN
                )
            n_samples += len(samples)
            yield samples

    header = Header(
        file_format="actilife-csv",
        start_ns=start_ns,
        rate_hz=rate_hz,
        g_per_unit=0.001 if in_milli_g else 1.0,
        dtype="int16" if in_milli_g else "float64",
        serial=export.serial,
        firmware=export.firmware,
    )
    return RawStream(header, blocks(), quality)


def _find_layout(file: IO[str], line_number: int, notes: list[str]) -> tuple[Layout, str, int]:
    """Read up to the first row of data; return the layout, that row and its line number."""
    names: list[str] = []
    while row := file.readline(MAX_LINE_CHARS):
        line_number += 1
        if not row.strip(' \t\n",;|'):
            continue
        delimiter = next((mark for mark in ";\t|" if mark in row.strip()), ",")
        cells = split_row(row, delimiter)
        if names or any(map(is_number, cells)):
            break
        names = [re.sub(r"\(g\)|\W|_", "", cell.lower()) for cell in cells]
    else:
        raise UnreadableError("it holds a header but no samples", EXPORT_AGAIN)

    n_filled = max(column for column, cell in enumerate(cells, 1) if cell)
    if not names and n_filled == (3 if is_number(cells[0]) else 4):
        names = ["timestamp", "x", "y", "z"][-n_filled:]
        notes.append("it has no row of column names; ActiLife's order X, Y, Z was assumed")
    axes = [[column for column, name in enumerate(names) if name in known] for known in _AXIS_NAMES]
    if any(len(columns) != 1 for columns in axes):
        raise UnreadableError("it lacks one column each for Accelerometer X, Y and Z", EXPORT_AGAIN)
    n_named = max(column for column, name in enumerate(names, 1) if name)
    if n_filled > n_named or len(cells) < n_named:
        raise UnreadableError(
            f"line {line_number} has {n_filled} columns, not {n_named}",
            "If commas mark both columns and decimals, export it with semicolons or decimal points",
        )
    stamps = tuple(names.index(name) for name in ("timestamp", "datetime", "date", "time") if name in names)
    return Layout(delimiter, len(cells), tuple(columns[0] for columns in axes), stamps), row, line_number


def _acceleration_g(table: pa.Table, layout: Layout) -> NDArray[np.float64]:
    acceleration_g = np.column_stack([table[str(column)].to_numpy() for column in layout.number_columns])
    largest_g = max(acceleration_g.max(), -acceleration_g.min())
    if largest_g > _MAX_G:
        raise UnreadableError(f"it holds the value {largest_g:g}, which cannot be in g", EXPORT_AGAIN)
    return acceleration_g


def _as_milli_g(acceleration_g: NDArray[np.float64]) -> NDArray[np.int16] | None:
    """Whole milli-g, or None if that would round anything."""
    milli_g = np.rint(acceleration_g * 1000)
    return milli_g.astype(np.int16) if np.array_equal(milli_g / 1000, acceleration_g) else None


def _stamps_ns(table: pa.Table, layout: Layout, date_format: str) -> NDArray[np.int64]:
    stamps = pc.binary_join_element_wise(*(table[str(column)] for column in layout.text_columns), " ")
    parts = pc.extract_regex(stamps.combine_chunks(), _STAMP)
    remedy = f"Its date format is {date_format or 'not declared'}. {EXPORT_AGAIN}"
    if parts.null_count:
        wrong = stamps.filter(parts.is_null())[0].as_py()
        raise UnreadableError(f"its time column holds {wrong[:40]!r}, not a date and time", remedy)
    # Thousands of rows share a minute, so only the distinct minutes are parsed in Python.
    minutes = pc.binary_join_element_wise(parts.field("minute"), parts.field("half"), "").dictionary_encode()
    minutes_ns = []
    for minute in minutes.dictionary.to_pylist():
        date, time = re.split(r"[ T](?=[^ T]+$)", minute)
        try:
            minutes_ns.append(parse_moment_ns(date, time, date_format))
        except ValueError:
            raise UnreadableError(
                f"its time column holds {minute[:40]!r}, not a date and time", remedy
            ) from None
    seconds = pc.replace_substring(parts.field("second"), ",", ".").cast(pa.float64()).to_numpy()
    return np.array(minutes_ns)[minutes.indices.to_numpy()] + np.rint(seconds * NS_PER_S).astype(np.int64)


def _check_even(stamps_ns: NDArray[np.int64], start_ns: int, n_before: int, rate_hz: int) -> None:
    seconds, samples = np.divmod(n_before + np.arange(len(stamps_ns)), rate_hz)
    expected_ns = start_ns + seconds * NS_PER_S + samples * NS_PER_S // rate_hz
    wrong = np.flatnonzero(np.abs(stamps_ns - expected_ns) > _STAMP_TOLERANCE_NS)
    if len(wrong):
        raise UnreadableError(
            f"sample {n_before + wrong[0] + 1:,} is stamped {_iso(stamps_ns[wrong[0]])} where {rate_hz} Hz "
            f"gives {_iso(expected_ns[wrong[0]])}: rows are missing, repeated or rounded",
            EXPORT_AGAIN,
        )


def _iso(moment_ns: int) -> str:
    return str(np.datetime64(int(moment_ns), "ns").astype("datetime64[ms]"))
