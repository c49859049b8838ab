"""A raw recording's 1-second counts and steps, into a store of their own."""

from collections.abc import Iterator

import numpy as np

from cohortpa.catalog import Catalog
from cohortpa.lake.index import Epochs, Index, Recording
from cohortpa.lake.storage import Storage
from cohortpa.lake.stores import raw
from cohortpa.lake.stores.epochs import EpochWriter
from cohortpa.lake.stores.writing import new_store
from cohortpa.measures.epoch_dataset import filter_name
from cohortpa.measures.seconds import SecondCounter
from cohortpa.pipeline import keys
from cohortpa.variables import EPOCH_VARIABLES


def recount(storage: Storage, catalog: Catalog, recording: Recording) -> Index:
    """Count a recording under another filter, from the lake alone."""
    assert recording.raw_store is not None and recording.rate_hz is not None
    blocks, g_per_unit = raw.read_acceleration(storage, recording.raw_store)
    return count_blocks(
        storage, catalog, recording.key, blocks, recording.start_ns, recording.rate_hz, g_per_unit
    )


def count_blocks(
    storage: Storage,
    catalog: Catalog,
    recording_key: str,
    blocks: Iterator[np.ndarray],
    start_ns: int,
    rate_hz: int,
    g_per_unit: float,
) -> Index:
    key, lfe = keys.counting_key(recording_key, catalog), catalog.counts.lfe
    piece, done = storage.new_store_name("epochs", key), Index()
    counter = SecondCounter(start_ns, rate_hz, g_per_unit, lfe=lfe)
    with new_store(storage, piece, done) as writer:
        seconds = EpochWriter(writer, EPOCH_VARIABLES, np.int16)
        for block in blocks:
            seconds.append(counter.feed(block))
        done.epochs[key] = Epochs(
            key, recording_key, piece, 0, seconds.n_rows, counter.start_s, 1, " ".join(EPOCH_VARIABLES)
        )
        seconds.describe([done.epochs[key]], [], filter_name(lfe))
    return done
