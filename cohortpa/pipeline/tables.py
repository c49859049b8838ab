"""The tables of a result, put together from the day totals, the claims and the covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from cohortpa.catalog import Catalog
from cohortpa.lake.batches import EPOCH_VARIABLES, SCORE_VARIABLES, label_days
from cohortpa.lake.index import Index, Span
from cohortpa.lake.storage import Storage
from cohortpa.measures.covariates import Joined, join_covariates
from cohortpa.measures.days import day_table, measure_names, total_days
from cohortpa.measures.minutes import DIMS
from cohortpa.measures.participants import participant_table
from cohortpa.pipeline.claims import Claim, Person, accepted_by_person
from cohortpa.pipeline.keys import seconds_key
from cohortpa.stats.population import population_table
from cohortpa.units import MINUTES_PER_DAY
from cohortpa.variables import PERSON_KEY

_TALLIES = ("idle_sleep_s", "usb_s", "missing_s", "damaged_records", "repeated_records", "stray_records")


class Scored(NamedTuple):
    person: Person
    minutes: Span
    scores: Span


def result_tables(
    storage: Storage, catalog: Catalog, visits: Sequence[Scored], covariates: Joined | None
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables by name, and what a user should know about them."""
    bands = list(catalog.intensity.lower_bounds)
    spans = _span_table(visits)
    days = day_table(_day_totals(storage, catalog, visits), bands, catalog.valid.min_wear_min)
    participants = participant_table(spans, days, bands, catalog.valid)
    notices = []
    if covariates is not None:
        participants, unmatched = join_covariates(participants, covariates.table)
        notices = [*covariates.notices, *unmatched]
    if catalog.intensity.mvpa_band is None:
        notices.append(
            "MVPA is missing, as no band is named moderate. Name its lowest band in intensity.mvpa_from."
        )
    population = population_table(
        participants, measure_names(bands), catalog.population.by, catalog.population.confidence
    )
    return {"spans": spans, "days": days, "participants": participants, "population": population}, notices


def _day_totals(storage: Storage, catalog: Catalog, visits: Sequence[Scored]) -> pd.DataFrame:
    if not visits:
        no_days = label_days([("", "")], [Span("", "", first_row=0, n_days=0, first_day=0)])
        no_values = xr.Variable(DIMS, np.empty((0, MINUTES_PER_DAY)))
        no_minutes = no_days.assign(dict.fromkeys((*EPOCH_VARIABLES, *SCORE_VARIABLES), no_values))
        totals = total_days(no_minutes, catalog.intensity, catalog.bouts)
        return totals.astype(dict.fromkeys(PERSON_KEY, "str"))
    tables = {piece: storage.read_table(piece) for piece in {str(visit.scores.totals) for visit in visits}}
    parts = [tables[str(span.totals)].slice(span.first_row, span.n_days) for _, _, span in visits]
    return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def _span_table(visits: Sequence[Scored]) -> pd.DataFrame:
    rows = [
        (
            *person,
            minutes.first_day,
            minutes.n_days,
            minutes.store,
            minutes.first_row,
            scores.store,
            scores.first_row,
        )
        for person, minutes, scores in visits
    ]
    types = {
        **dict.fromkeys(PERSON_KEY, "str"), "first_date": "int64", "n_days": "int64",
        "minutes_store": "str", "minutes_row": "int64", "scores_store": "str", "scores_row": "int64",
    }  # fmt: skip
    spans = pd.DataFrame(rows, columns=list(types)).astype(types)
    return spans.assign(first_date=pd.to_datetime(spans["first_date"], unit="D").astype("M8[ns]"))


def recording_table(claims: list[Claim], index: Index, catalog: Catalog) -> pd.DataFrame:
    rows = [
        (*person, claim.source.key, recording.store, index.seconds[seconds_key(recording.key, catalog)].store)
        for person, files in accepted_by_person(claims).items()
        for claim, recording in files
    ]
    return pd.DataFrame(rows, columns=[*PERSON_KEY, "source", "raw_store", "seconds_store"], dtype="str")


def qc_table(claims: Sequence[Claim]) -> pd.DataFrame:
    types = {
        **dict.fromkeys(("source", *PERSON_KEY, "status", "reason", "warnings", "format", "serial"), "str"),
        "start": "M8[ns]", "duration_s": "float64",
        **dict.fromkeys(("rate_hz", "clock_to_local_s", *_TALLIES), "Int64"), "sha256": "str",
    }  # fmt: skip
    return pd.DataFrame([_qc_row(claim) for claim in claims], columns=list(types)).astype(types)


def _qc_row(claim: Claim) -> dict[str, object]:
    recording = claim.recording
    warnings = [recording.remarks if recording else "", *claim.warnings]
    row: dict[str, object] = {
        "source": claim.source.key,
        **dict(zip(PERSON_KEY, claim.person or (None, None), strict=True)),
        "status": claim.status,
        "reason": " ".join(claim.reasons) or None,
        "warnings": "; ".join(filter(None, warnings)) or None,
        "sha256": claim.source.sha256,
    }
    if recording is not None:
        row |= {
            name: getattr(recording, name) for name in ("serial", "rate_hz", "clock_to_local_s", *_TALLIES)
        }
        row["format"] = recording.file_format
        row["start"] = pd.Timestamp(recording.start_ns)
        row["duration_s"] = recording.n_samples / recording.rate_hz
    return row
