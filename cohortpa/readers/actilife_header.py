"""The ten lines that ActiLife puts above its CSV exports, and the date format they declare."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import IO

from cohortpa.errors import UnreadableError
from cohortpa.units import NS_PER_S

EXPORT_AGAIN = "Export it from ActiLife again, and do not save it from a spreadsheet"
BANNER = re.compile(r"file\s+created\s+by\s+actigraph", re.IGNORECASE)
MAX_LINE_CHARS = 4096
_MAX_HEADER_LINES = 40
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d))?\s*([ap]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class ExportHeader:
    date_format: str
    start_ns: int
    rate_hz: float | None
    has_epochs: bool
    serial: str
    firmware: str
    n_lines: int


def read_header(file: IO[str]) -> ExportHeader:
    """Read up to and including the closing line of dashes."""
    lines: list[str] = []
    while not (lines and re.fullmatch("-{10,}", lines[-1])):
        line = file.readline(MAX_LINE_CHARS)
        if not line or len(lines) == _MAX_HEADER_LINES:
            raise UnreadableError("its ActiLife header is truncated: no line of dashes ends it", EXPORT_AGAIN)
        lines.append(" ".join(line.split()).strip(" ,;|\"'"))
    text = "\n".join(lines)

    def find(pattern: str) -> str:
        found = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
        return found[1].strip() if found else ""

    date_format = find(r"date format (.+?)(?: at \d| filter| -{3}|$)")
    date, time = find(r"^start date:?(.*)$"), find(r"^start time:?(.*)$")
    try:
        start_ns = parse_moment_ns(date, time, date_format)
    except ValueError:
        declared = f"its declared date format, {date_format}" if date_format else "any sure date format"
        raise UnreadableError(f"its start, '{date} {time}', does not fit {declared}", EXPORT_AGAIN) from None
    rate = find(r" at (\d+) ?hz")
    return ExportHeader(
        date_format=date_format,
        start_ns=start_ns,
        rate_hz=float(rate) if rate else None,
        has_epochs=bool(find(r"^epoch period.*?([\d:.]+)$").strip("0:.")),
        serial=find(r"^serial number:?(.*)$").upper(),
        firmware=find(r"firmware v(\S+)"),
        n_lines=len(lines),
    )


def parse_moment_ns(date: str, time: str, date_format: str) -> int:
    """Nanoseconds since 1970. The format is .NET's; only a date that starts with its year needs none.

    >>> parse_moment_ns("02.01.70", "12:00:01 AM", "dd.MM.yy") // NS_PER_S
    86401
    """
    parts = re.findall(r"\d+|[a-z]{3,}", date.lower())
    is_iso = bool(parts) and len(parts[0]) == 4 and parts[0].isdecimal()
    order = "ymd" if is_iso else "".join(dict.fromkeys(re.findall("[dmy]", date_format.lower())))
    clock = _TIME.fullmatch(time.strip())
    if len(parts) != 3 or len(order) != 3 or clock is None:
        raise ValueError(f"{date} {time}")
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + (12 if clock[4].lower() == "pm" else 0)
    moment = datetime(
        datetime.strptime(year, "%y" if len(year) == 2 else "%Y").year,
        int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1,
        int(day), hour, int(clock[2]), int(clock[3] or 0),
    )  # fmt: skip
    if not 1970 <= moment.year <= 2100:
        raise ValueError(f"{date} {time}")
    return (moment - datetime(1970, 1, 1)) // timedelta(seconds=1) * NS_PER_S
