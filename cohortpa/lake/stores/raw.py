"""The store of a raw recording's samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohortpa.lake.storage import Storage
from cohortpa.lake.stores.reading import open_array, open_dataset, read_blocks, reading
from cohortpa.lake.stores.shards import Appender
from cohortpa.lake.stores.writing import StoreWriter
from cohortpa.measures.clock import with_sample_times
from cohortpa.units import AXES, SECONDS_PER_HOUR

RAW_CHUNK_S = SECONDS_PER_HOUR
RAW_CHUNKS_PER_SHARD = 24


def add_acceleration(writer: StoreWriter, rate_hz: int, dtype: str, attrs: dict[str, Any]) -> Appender:
    return writer.add_measure(
        "acceleration",
        dims=("time", "axis"),
        dtype=dtype,
        attrs=attrs,
        chunk=(RAW_CHUNK_S * rate_hz, len(AXES)),
        chunks_per_shard=RAW_CHUNKS_PER_SHARD,
    )


def read_spans(storage: Storage, piece: str, kind: str) -> NDArray[Any]:
    """The bounds of its gaps or flags, in seconds since 1970."""
    with reading(storage, piece):
        return np.asarray(open_array(storage, piece, f"{kind}_bounds")[:])


def read_acceleration(storage: Storage, piece: str) -> tuple[Iterator[NDArray[Any]], float]:
    """Blocks of samples as stored, and the g in one of their units."""
    attrs = open_array(storage, piece, "acceleration").attrs
    return read_blocks(storage, piece, "acceleration"), attrs.get("scale_factor", 1.0)


def open_raw(storage: Storage, piece: str) -> xr.Dataset:
    return with_sample_times(open_dataset(storage, piece))
