"""A participants file: a CSV table of covariates, with a row for each participant (and visit)."""

import csv
import io
import re
import unicodedata

import pandas as pd

from cohortpa import locations, text
from cohortpa.errors import InputError, UnreadableError
from cohortpa.readers.formats import explained
from cohortpa.wording import first_few

_ID_COLUMNS = ("participant", "id", "seqn")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", ".")
_MAX_TITLE_ROWS = 10
_NUMBER = re.compile(r"[+-]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")  # 007 is a code, not a number


def read_participants(location: locations.Location, id_column: str | None = None) -> pd.DataFrame:
    """The table with `participant` and any `visit` as text, and numbers in columns that hold only those."""
    try:
        with explained(), locations.local_copy(locations.absolute(location)) as path:
            content = path.read_bytes()
            if content.startswith((b"PK\x03\x04", b"PAR1", b"HEADER RECORD", b"\xd0\xcf\x11\xe0")):
                raise UnreadableError("it is not a CSV file", "Save it as CSV")
            return _parse(text.decode(content), (id_column.casefold(),) if id_column else _ID_COLUMNS)
    except UnreadableError as error:
        raise InputError(f"participants file {location}: {error}") from None


def _parse(content: str, id_names: tuple[str, ...]) -> pd.DataFrame:
    delimiter, rows = _rows_from_header(content, id_names)
    (_, header), *rows = rows
    if content.count('"') % 2 and any("\n" in cell for _, cells in rows for cell in cells):
        raise UnreadableError("a quote in it is never closed, which would swallow rows", "Close or remove it")
    folded = [name.casefold() for name in header]
    if repeated := [name for name in header if name and folded.count(name.casefold()) > 1]:
        raise UnreadableError(f"it has two columns named {repeated[0]!r}", "Rename one")
    id_position = next(folded.index(name) for name in id_names if name in folded)
    names = [name.casefold() if name.casefold() == "visit" else name for name in header]
    names = ["covariate_participant" if name == "participant" else name for name in names]
    names[id_position] = "participant"
    n_named = max(position for position, name in enumerate(names, 1) if name)

    for line, cells in rows:
        if len(cells) < n_named or any(cells[n_named:]):
            raise UnreadableError(
                f"line {line} has {len(cells)} columns, not {n_named}",
                f"Give every row every column, and put quotes around a value that holds {delimiter!r}",
            )
    columns = {name: [cells[position] for _, cells in rows] for position, name in enumerate(names) if name}
    keys = [name for name in ("participant", "visit") if name in columns]
    first_line_of: dict[tuple[str, ...], int] = {}
    for (line, _), *key in zip(rows, *(columns[name] for name in keys), strict=True):
        if not all(key):
            raise UnreadableError(f"line {line} has no {' or '.join(keys)}", "Fill it in, or remove the row")
        if first_line_of.setdefault(tuple(key), line) != line:
            raise UnreadableError(
                f"lines {first_line_of[tuple(key)]} and {line} are both for {'/'.join(key)!r}",
                "Keep one row for each participant, or add a column named visit",
            )
    return pd.DataFrame(
        {
            name: pd.Series(cells, dtype="str") if name in keys else _typed(name, cells, delimiter)
            for name, cells in columns.items()
        }
    )


def _rows_from_header(content: str, id_names: tuple[str, ...]) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter under which an ID column appears, and the numbered rows from that one on."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
        rows = [(line, cells) for line, cells in rows if any(cells)]
        for position, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
            if any(cell.casefold() in id_names for cell in cells):
                return delimiter, rows[position:]
    raise UnreadableError(
        f"it has no column named {first_few(id_names)}, in any letter case",
        "Name the ID column so, or give its name in the catalog as participants.id_column",
    )


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).strip().lstrip("\ufeff")


def _typed(name: str, cells: list[str], delimiter: str) -> pd.Series:
    values = pd.Series([None if cell.casefold() in _MISSING else cell for cell in cells], dtype="str")
    with_points = values.str.replace(",", ".")
    if not all(map(_NUMBER.fullmatch, with_points.dropna())):
        return values
    with_comma = values[values.str.contains(",")]
    could_be_thousands = with_comma.str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").all() and delimiter != ";"
    if len(with_comma) and (could_be_thousands or values.str.contains(".", regex=False).any()):
        raise UnreadableError(
            f"in column {name!r}, the comma in {with_comma.iloc[0]!r} may mark decimals or thousands",
            "Write its numbers with a decimal point and no thousands separator",
        )
    if with_points.str.fullmatch(r"\d{16,}").any():
        return values  # a long code, which a float would alter
    return pd.to_numeric(with_points)
