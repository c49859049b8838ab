"""What a worker does with a batch of visits: sum their minutes, and score them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from cohortpa.catalog import Catalog
from cohortpa.lake import batches, recordings
from cohortpa.lake.index import Recording, Seconds, Span
from cohortpa.lake.minutes import band_flags
from cohortpa.lake.storage import Storage
from cohortpa.measures import seconds
from cohortpa.measures.clock import first_whole_second
from cohortpa.measures.days import total_days
from cohortpa.measures.minutes import DIMS, classify_minutes
from cohortpa.pipeline.claims import Person, Visit
from cohortpa.units import MINUTES_PER_DAY


def day_range(visit: Visit) -> range:
    """The local days since 1970, from the first to the last that holds a whole minute; at least one."""
    spans = [_minute_range(recording) for recording in visit.recordings]
    minutes = [minute for span in spans if span for minute in (span[0], span[-1])] or [spans[0].start]
    return range(minutes[0] // MINUTES_PER_DAY, minutes[-1] // MINUTES_PER_DAY + 1)


def _local_seconds(recording: Recording) -> range:
    start_s, n_skipped = first_whole_second(recording.start_ns, recording.rate_hz)
    start_s += recording.clock_to_local_s
    return range(start_s, start_s + (recording.n_samples - n_skipped) // recording.rate_hz)


def _minute_range(recording: Recording) -> range:
    """Its whole local minutes, since 1970."""
    span_s = _local_seconds(recording)
    return range(seconds.first_epoch_s(span_s.start, 60) // 60, span_s.stop // 60)


def sum_minutes(storage: Storage, batch: list[tuple[str, Visit, list[Seconds]]]) -> list[Span]:
    """Lay each visit's seconds out as minutes of local days, in one store."""
    piece = storage.new_store_name("minutes", batch[0][0])
    day_ranges = [day_range(visit) for _, visit, _ in batch]
    first_rows = np.cumsum([0, *map(len, day_ranges)]).tolist()
    values = np.full((len(batches.EPOCH_VARIABLES), first_rows[-1] * MINUTES_PER_DAY), np.nan)
    spans = []
    for (key, visit, counted), days, first_row in zip(batch, day_ranges, first_rows, strict=False):
        spans.append(Span(key, piece, first_row, len(days), days.start))
        for recording, stored in zip(visit.recordings, counted, strict=True):
            position = _minute_range(recording).start + (first_row - days.start) * MINUTES_PER_DAY
            blocks = recordings.read_seconds(storage, stored.store)
            for minutes in seconds.sum_epochs(blocks, _local_seconds(recording).start, 60):
                values[:, position : position + len(minutes)] = minutes.T
                position += len(minutes)
    labels = batches.label_days([visit.person for _, visit, _ in batch], spans)
    by_day = values.reshape(len(values), -1, MINUTES_PER_DAY)
    variables = {name: (DIMS, days) for name, days in zip(batches.EPOCH_VARIABLES, by_day, strict=True)}
    batches.write_batch(storage, piece, labels.assign(variables))
    return spans


def score(storage: Storage, catalog: Catalog, batch: list[tuple[str, Person, Span]]) -> list[Span]:
    """Classify a batch's minutes and total its days."""
    spans = [span for _, _, span in batch]
    labels = batches.label_days([person for _, person, _ in batch], spans)
    minutes = labels.assign(batches.read_batch(storage, batches.EPOCH_VARIABLES, spans))
    scores = classify_minutes(minutes, catalog.wear, catalog.intensity)
    scores["intensity"].attrs = band_flags(list(catalog.intensity.lower_bounds))
    totals = total_days(minutes.assign(scores.data_vars), catalog.intensity, catalog.bouts)

    piece = storage.new_store_name("scores", batch[0][0])
    batches.write_batch(storage, piece, scores)
    totals_piece = storage.write_table("scores/totals", pa.Table.from_pandas(totals, preserve_index=False))
    first_rows = np.cumsum([0, *(span.n_days for span in spans)]).tolist()
    return [
        replace(span, key=key, store=piece, first_row=first_row, totals=totals_piece)
        for (key, _, span), first_row in zip(batch, first_rows, strict=False)
    ]
