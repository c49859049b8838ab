"""The two stores of a raw recording: its samples, and its one-second counts and steps."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohortpa.lake import stores
from cohortpa.lake.storage import Storage
from cohortpa.measures.seconds import STEPS, Rows
from cohortpa.units import AXES, SECONDS_PER_DAY, SECONDS_PER_HOUR
from cohortpa.variables import attrs_of

RAW_CHUNK_S = SECONDS_PER_HOUR
RAW_CHUNKS_PER_SHARD = 24
SECONDS_CHUNK_S = SECONDS_PER_DAY
SECONDS_CHUNKS_PER_SHARD = 16


def add_acceleration(
    writer: stores.StoreWriter, rate_hz: int, dtype: str, attrs: dict[str, Any]
) -> stores.Appender:
    return writer.add_measure(
        "acceleration",
        dims=("time", "axis"),
        dtype=dtype,
        attrs=attrs,
        chunk=(RAW_CHUNK_S * rate_hz, len(AXES)),
        chunks_per_shard=RAW_CHUNKS_PER_SHARD,
    )


def read_acceleration(storage: Storage, piece: str) -> tuple[Iterator[NDArray[Any]], float]:
    """Blocks of samples as stored, and the g in one of their units."""
    attrs = stores.open_array(storage, piece, "acceleration").attrs
    return stores.read_blocks(storage, piece, "acceleration"), attrs.get("scale_factor", 1.0)


def write_seconds(storage: Storage, piece: str, seconds: Iterable[Rows], *, start_s: int, lfe: bool) -> None:
    with stores.new_store(storage, piece) as writer:
        counts, steps = (
            writer.add_measure(
                name,
                dims=dims,
                dtype=np.int16,
                attrs=attrs_of(name),
                chunk=(SECONDS_CHUNK_S, len(AXES))[: len(dims)],
                chunks_per_shard=SECONDS_CHUNKS_PER_SHARD,
            )
            for name, dims in (("counts", ("time", "axis")), ("steps", ("time",)))
        )
        for block in seconds:
            counts.append(block[:, :STEPS])
            steps.append(block[:, STEPS])
        attrs = {
            "start": str(np.datetime64(start_s, "s")),
            "epoch_s": 1,
            "filter": "lfe" if lfe else "normal",
        }
        writer.add_labels(xr.Dataset(coords={"axis": ("axis", list(AXES), attrs_of("axis"))}, attrs=attrs))


def read_seconds(storage: Storage, piece: str) -> Iterator[Rows]:
    counts, steps = (stores.read_blocks(storage, piece, name) for name in ("counts", "steps"))
    return map(np.column_stack, zip(counts, steps, strict=True))


def open_seconds(storage: Storage, piece: str) -> xr.Dataset:
    seconds = stores.open_dataset(storage, piece)
    time = np.datetime64(seconds.attrs["start"], "ns") + np.arange(seconds.sizes["time"]).astype("m8[s]")
    # xarray would decode these small integers to float32, whose sums are inexact.
    return seconds.astype(np.float64).assign_coords(time=("time", time, attrs_of("time")))
