"""The demo's cohort: who is in it, and how well each wears the device."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cohortpa.synthetic.gt3x import write_recording

RATE_HZ = 30


class SyntheticPerson(NamedTuple):
    participant: str
    sex: str
    age: int
    wear_h: tuple[float, ...]


_FULL_WEEK = (14.5, 15, 14, 15.5, 15, 13, 12.5)
PEOPLE = (
    SyntheticPerson("synthetic-01", "female", 24, _FULL_WEEK),
    SyntheticPerson("synthetic-02", "male", 31, _FULL_WEEK),
    SyntheticPerson("synthetic-03", "female", 38, (14, 15, 0, 14, 6, 13, 14)),
    SyntheticPerson("synthetic-04", "male", 45, _FULL_WEEK),
    SyntheticPerson("synthetic-05", "female", 52, (14, 13, 12, 0, 0, 0, 0)),  # gives up
    SyntheticPerson("synthetic-06", "male", 57, (13, 14, 14, 12, 5, 0, 0)),
    SyntheticPerson("synthetic-07", "female", 63, _FULL_WEEK),
    SyntheticPerson("synthetic-08", "male", 68, (7, 6, 8, 7, 5, 6, 4)),  # never for long enough
    SyntheticPerson("synthetic-09", "female", 74, _FULL_WEEK),
    SyntheticPerson("synthetic-10", "male", 79, _FULL_WEEK),
)


def write_cohort(folder: Path, on_written: Callable[[int], None]) -> tuple[list[Path], Path]:
    """Write whichever recordings are not there yet; return them all, and the participants file."""
    recordings = [folder / "recordings" / f"{person.participant}.gt3x" for person in PEOPLE]
    for number, (person, path) in enumerate(zip(PEOPLE, recordings, strict=True), 1):
        if not path.exists():
            liveliness = float(np.interp(person.age, (20, 80), (1.3, 0.4)))
            write_recording(path, person.wear_h, seed=number, rate_hz=RATE_HZ, liveliness=liveliness)
        on_written(number)
    participants = folder / "synthetic-participants.csv"
    rows = [f"{person.participant},{person.sex},{person.age}\n" for person in PEOPLE]
    participants.write_text("".join(["participant,sex,age\n", *rows]), encoding="utf-8")
    return recordings, participants
