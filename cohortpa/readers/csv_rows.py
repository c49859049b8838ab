"""Long delimited tables, parsed a piece at a time, with errors that name the line."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cohortpa.errors import UnreadableError
from cohortpa.readers.actilife_header import EXPORT_AGAIN, MAX_LINE_CHARS

READ_CHARS = 1 << 22


@dataclass(frozen=True)
class Layout:
    delimiter: str
    n_columns: int
    number_columns: tuple[int, ...]
    text_columns: tuple[int, ...]


def split_row(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]


def is_number(cell: str) -> bool:
    try:
        return cell.isascii() and "_" not in cell and math.isfinite(float(cell.replace(",", ".")))
    except ValueError:
        return False


def read_rows(
    file: IO[str], first_row: str, first_line: int, layout: Layout, notes: list[str]
) -> Iterator[pa.Table]:
    """Yield tables whose columns are named by position. Numbers are finite; blank rows are skipped."""
    piece = first_row + file.read(READ_CHARS)
    while piece:
        piece += file.readline(MAX_LINE_CHARS)
        try:
            yield _parse(piece.rstrip("\x1a").encode(), layout)
        except pa.ArrowInvalid as error:
            raise _locate_fault(piece, first_line, layout, str(error)) from None
        first_line += piece.count("\n")
        if not piece.endswith(("\n", "\x1a")):
            if file.read(1):
                raise UnreadableError(f"line {first_line:,} is far too long for a row", EXPORT_AGAIN)
            notes.append("its last line has no line end, so the file may have been cut short")
        piece = file.read(READ_CHARS)


def _parse(content: bytes, layout: Layout) -> pa.Table:
    try:
        return _checked(_read(content, layout, pa.float64()), layout)
    except pa.ArrowInvalid:
        # Slower, for decimal commas, padded cells and rows of nothing but delimiters.
        blank = f' \t"{layout.delimiter}'.encode()
        rows = b"\n".join(row for row in content.split(b"\n") if row.strip(blank))
        table = _read(rows + b"\n", layout, pa.string())
        for column in map(str, layout.number_columns):
            numbers = pc.replace_substring(pc.utf8_trim_whitespace(table[column]), ",", ".").cast(
                pa.float64()
            )
            table = table.set_column(table.column_names.index(column), column, numbers)
        return _checked(table, layout)


def _read(content: bytes, layout: Layout, number_type: pa.DataType) -> pa.Table:
    types = {str(column): number_type for column in layout.number_columns}
    types |= {str(column): pa.string() for column in layout.text_columns}
    names = [str(column) for column in range(layout.n_columns)]
    return pyarrow.csv.read_csv(
        pa.BufferReader(content),
        read_options=pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
        parse_options=pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=[]
        ),
    )


def _checked(table: pa.Table, layout: Layout) -> pa.Table:
    for column in layout.number_columns:
        if not pc.all(pc.is_finite(table[str(column)]), min_count=0).as_py():
            raise pa.ArrowInvalid("a number is not finite")
    return table


def _locate_fault(piece: str, first_line: int, layout: Layout, parser_message: str) -> UnreadableError:
    lines = piece.split("\n")
    for number, line in enumerate(lines, first_line):
        cells = split_row(line[:MAX_LINE_CHARS], layout.delimiter)
        if not any(cells):
            continue
        if len(cells) != layout.n_columns:
            fault = f"has {len(cells)} columns, not {layout.n_columns}"
        elif wrong := [cells[column] for column in layout.number_columns if not is_number(cells[column])]:
            fault = f"has {wrong[0][:40]!r} where a number belongs"
        else:
            continue
        is_unfinished = number == first_line + len(lines) - 1
        cause = f"{'it is truncated: its last line,' if is_unfinished else 'line'} {number:,}"
        return UnreadableError(f"{cause}{',' if is_unfinished else ''} {fault}", EXPORT_AGAIN)
    return UnreadableError(
        f"its rows from line {first_line:,} are malformed ({parser_message})", EXPORT_AGAIN
    )
