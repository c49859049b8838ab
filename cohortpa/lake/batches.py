"""Stores of minutes for a batch of participants, laid out as `measures.minutes` describes."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohortpa.lake import stores
from cohortpa.lake.index import Span
from cohortpa.lake.storage import Storage
from cohortpa.measures.minutes import DIMS
from cohortpa.units import MINUTES_PER_DAY
from cohortpa.variables import AXIS_COUNTS, attrs_of

EPOCH_VARIABLES = (*AXIS_COUNTS, "steps")
SCORE_VARIABLES = ("wear", "intensity")
# About 250 people's weeks: 24 MB a variable in memory, and a few dozen stores for all of NHANES.
BATCH_DAYS = 2048
CHUNK_DAYS = 64


def label_days(people: Sequence[tuple[str, str]], spans: Sequence[Span]) -> xr.Dataset:
    """The coordinates of a batch, for each (participant, visit) and its span of days."""
    n_days = [span.n_days for span in spans]
    day = np.concatenate([np.arange(1, n + 1) for n in n_days])
    participant, visit = (np.repeat(np.array(labels, object), n_days) for labels in zip(*people, strict=True))
    date = (np.repeat([span.first_day for span in spans], n_days) + day - 1).astype("M8[D]").astype("M8[ns]")
    labels = {"participant": participant, "visit": visit, "day": day, "date": date}
    coords = {name: (DIMS[0], values, attrs_of(name)) for name, values in labels.items()}
    return xr.Dataset(coords=coords | {"minute": ("minute", np.arange(MINUTES_PER_DAY), attrs_of("minute"))})


def write_batch(storage: Storage, piece: str, batch: xr.Dataset) -> None:
    """Store whole numbers, with NaN as the fill value."""
    with stores.new_store(storage, piece) as writer:
        for name, variable in batch.data_vars.items():
            dtype = np.int8 if name in SCORE_VARIABLES else np.int32
            appender = writer.add_measure(
                str(name),
                dims=DIMS,
                dtype=dtype,
                attrs=attrs_of(str(name)) | variable.attrs | {"coordinates": "participant visit day date"},
                chunk=(CHUNK_DAYS, MINUTES_PER_DAY),
                chunks_per_shard=BATCH_DAYS // CHUNK_DAYS,
            )
            values = variable.to_numpy()
            appender.append(np.where(np.isnan(values), stores.absent_value(dtype), values))
        labels = batch.coords.to_dataset()
        days_since_1970 = labels["date"].to_numpy().astype("M8[D]").astype(np.int32)
        date_attrs = attrs_of("date") | {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
        writer.add_labels(labels.assign_coords(date=(DIMS[0], days_since_1970, date_attrs)))


def read_days(storage: Storage, name: str, spans: Iterable[tuple[str, int, int]]) -> NDArray[np.float64]:
    """One variable's rows for each (store, first row, stop row), one after another, NaN where missing."""
    wanted = [(piece, np.arange(first, stop)) for piece, first, stop in spans]
    pieces = np.repeat([piece for piece, _ in wanted], [len(rows) for _, rows in wanted])
    rows = np.concatenate([rows for _, rows in wanted])
    values = np.empty((len(rows), MINUTES_PER_DAY))
    for piece in {piece for piece, rows in wanted if len(rows)}:
        here = pieces == piece
        first, stop = rows[here].min(), rows[here].max() + 1
        with stores.reading(storage, piece):
            stored = np.asarray(stores.open_array(storage, piece, name)[first:stop])
        stored = stored[rows[here] - first]
        values[here] = np.where(stored == stores.absent_value(stored.dtype), np.nan, stored)
    return values


def read_batch(storage: Storage, names: Iterable[str], spans: Sequence[Span]) -> dict[str, xr.Variable]:
    row_ranges = [(span.store, span.first_row, span.first_row + span.n_days) for span in spans]
    return {name: xr.Variable(DIMS, read_days(storage, name, row_ranges)) for name in names}


def split_into_batches(n_days: Sequence[int]) -> list[slice]:
    """
    >>> split_into_batches([2000, 40, 40, 3000])
    [slice(0, 2, None), slice(2, 3, None), slice(3, 4, None)]
    """
    batches, first, total = [], 0, 0
    for position, length in enumerate(n_days):
        if total and total + length > BATCH_DAYS:
            batches.append(slice(first, position))
            first, total = position, 0
        total += length
    return [*batches, slice(first, len(n_days))] if n_days else []
