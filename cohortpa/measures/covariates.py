"""Joining a participants file to the participants who have recordings."""

from typing import NamedTuple

import pandas as pd

from cohortpa.variables import PERSON_KEY
from cohortpa.wording import count_of, first_few


class Joined(NamedTuple):
    table: pd.DataFrame
    notices: list[str]


def without_collisions(covariates: pd.DataFrame, taken: set[str]) -> Joined:
    """Rename covariates that share a result's name: body `weight` must not pass for a survey weight."""
    renamed = {}
    for name in covariates.columns.intersection(list(taken)).difference(PERSON_KEY):
        renamed[name] = f"covariate_{name}"
        while renamed[name] in covariates:
            renamed[name] += "_"
    notices = [
        f"The covariate {old!r} is called {new!r}: a result has its name." for old, new in renamed.items()
    ]
    return Joined(covariates.rename(columns=renamed), notices)


def join_covariates(participants: pd.DataFrame, covariates: pd.DataFrame) -> Joined:
    """IDs match as text. A file without a `visit` column applies to every visit."""
    keys = [key for key in PERSON_KEY if key in covariates]
    recorded, listed = (
        {"/".join(key) for key in table[keys].itertuples(index=False)} for table in (participants, covariates)
    )
    notices = []
    if unlisted := sorted(recorded - listed):
        notice = (
            f"The participants file lacks {count_of(len(unlisted), 'ID')}, "
            f"whose covariates are missing: {first_few(unlisted)}."
        )
        unpadded = {name.removesuffix(".0").lstrip("0") for name in listed - recorded}
        if any(name.lstrip("0") in unpadded for name in unlisted):
            notice += " IDs are text, so 007 is not 7: a spreadsheet may have changed them."
        notices.append(notice)
    if unrecorded := sorted(listed - recorded):
        notices.append(
            f"No usable recording for {count_of(len(unrecorded), 'ID')} "
            f"of the participants file: {first_few(unrecorded)}."
        )
    return Joined(participants.merge(covariates, on=keys, how="left"), notices)
