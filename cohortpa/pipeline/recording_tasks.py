"""What a worker does with one recording: store its samples, and count them."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cohortpa import locations
from cohortpa.catalog import Catalog
from cohortpa.errors import UnreadableError
from cohortpa.lake import recordings, stores
from cohortpa.lake.index import Recording, Seconds, Source
from cohortpa.lake.storage import Storage
from cohortpa.measures import seconds
from cohortpa.pipeline import keys
from cohortpa.readers.dataset import acceleration_attrs, describe
from cohortpa.readers.formats import ForeignFileError, explained, open_stream
from cohortpa.readers.stream import RawStream


class Ingested(NamedTuple):
    source: Source
    recording: Recording | None = None
    seconds: Seconds | None = None


def ingest(storage: Storage, catalog: Catalog, job: tuple[Source, frozenset[str]]) -> Ingested:
    """Store a file and count it in one pass, unless its content is among the job's known recordings."""
    source, known = job
    try:
        with ExitStack() as stack:
            with explained():
                path = stack.enter_context(locations.local_copy(source.key))
            stream = stack.enter_context(open_stream(path))
            with explained(), path.open("rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").hexdigest()
            key = keys.recording_key(sha256)
            read = replace(source, sha256=sha256, recording=key, is_clutter=False)
            return Ingested(read) if key in known else _store(storage, catalog, read, key, stream)
    except UnreadableError as error:
        is_clutter = source.is_clutter and isinstance(error, ForeignFileError)
        return Ingested(replace(source, problem=str(error), is_clutter=is_clutter))


def _store(storage: Storage, catalog: Catalog, source: Source, key: str, stream: RawStream) -> Ingested:
    header, quality = stream.header, stream.quality
    piece = storage.new_store_name("raw", key)
    with stores.new_store(storage, piece) as writer:
        acceleration = recordings.add_acceleration(
            writer, header.rate_hz, header.dtype, acceleration_attrs(header)
        )

        def stored_blocks() -> Iterator[np.ndarray]:
            for block in stream.blocks:
                acceleration.append(block)
                yield block

        counted = _count(
            storage, catalog, key, stored_blocks(), header.start_ns, header.rate_hz, header.g_per_unit
        )
        writer.add_labels(describe(header, quality, acceleration.length, locations.file_name(source.key)))
    recording = Recording(
        key=key,
        store=piece,
        file_format=header.file_format,
        serial=header.serial,
        start_ns=header.start_ns,
        rate_hz=header.rate_hz,
        n_samples=acceleration.length,
        clock_to_local_s=header.clock_to_local_s,
        idle_sleep_s=quality.gap_s("idle_sleep"),
        usb_s=quality.gap_s("usb"),
        missing_s=quality.gap_s("missing"),
        damaged_records=quality.damaged_records,
        repeated_records=quality.repeated_records,
        stray_records=quality.stray_records,
        remarks="; ".join(quality.remarks()),
    )
    return Ingested(source, recording, counted)


def recount(storage: Storage, catalog: Catalog, recording: Recording) -> Seconds:
    """Count a recording under another filter, from the lake alone."""
    blocks, g_per_unit = recordings.read_acceleration(storage, recording.store)
    return _count(storage, catalog, recording.key, blocks, recording.start_ns, recording.rate_hz, g_per_unit)


def _count(
    storage: Storage,
    catalog: Catalog,
    recording_key: str,
    blocks: Iterator[np.ndarray],
    start_ns: int,
    rate_hz: int,
    g_per_unit: float,
) -> Seconds:
    key, lfe = keys.seconds_key(recording_key, catalog), catalog.counts.lfe
    piece = storage.new_store_name("seconds", key)
    counter = seconds.SecondCounter(start_ns, rate_hz, g_per_unit, lfe=lfe)
    recordings.write_seconds(storage, piece, map(counter.feed, blocks), start_s=counter.start_s, lfe=lfe)
    return Seconds(key, piece)
