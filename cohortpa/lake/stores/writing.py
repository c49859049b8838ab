"""Writing a store, in the form that plain xarray understands."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr
import zarr
from isal import isal_zlib
from zarr.storage import MemoryStore

import cohortpa
from cohortpa.lake.index import Index, Store
from cohortpa.lake.pieces import checksum_of
from cohortpa.lake.storage import Storage
from cohortpa.lake.stores.reading import absent_value
from cohortpa.lake.stores.shards import Appender, codecs


class StoreWriter:
    """The one writer of a new store.

    Zarr encodes labels and metadata into memory. Each file goes to the lake once, and its checksum is kept.
    """

    def __init__(self, storage: Storage, piece: str) -> None:
        self._storage, self._piece = storage, piece
        self._encoded: dict[str, Any] = {}
        self._crcs: dict[str, int] = {}
        self._size_bytes = 0
        self._group = zarr.create_group(MemoryStore(self._encoded), zarr_format=3)
        self._appenders: list[Appender] = []

    def add_measure(
        self,
        name: str,
        *,
        dims: tuple[str, ...],
        dtype: Any,
        attrs: dict[str, Any],
        chunk: tuple[int, ...],
        chunks_per_shard: int,
    ) -> Appender:
        """Start a measured variable. A chunk spans all dimensions but the first."""
        shard = (chunk[0] * chunks_per_shard, *chunk[1:])
        absent = absent_value(dtype)
        array = self._group.create_array(
            name,
            shape=(0, *chunk[1:]),
            dtype=dtype,
            chunks=chunk,
            shards=shard,
            **codecs(dims),
            fill_value=absent,
            dimension_names=dims,
            attributes=attrs if np.isnan(absent) else {**attrs, "_FillValue": absent},
        )
        self._appenders.append(Appender(array, self._write))
        return self._appenders[-1]

    def add_labels(self, labels: xr.Dataset) -> None:
        """Write small variables, already encoded, and the store's attributes."""
        for name, variable in labels.variables.items():
            array = self._group.create_array(
                str(name),
                shape=variable.shape,
                dtype=str if variable.dtype.kind in "OU" else variable.dtype,
                chunks=tuple(max(length, 1) for length in variable.shape),
                dimension_names=[str(dim) for dim in variable.dims],
                attributes=variable.attrs,
                config={"write_empty_chunks": True},
            )
            if variable.size:
                array[...] = variable.to_numpy()
        self._group.update_attributes(labels.attrs)

    def finish(self) -> Store:
        for appender in self._appenders:
            appender.finish()
        zarr.consolidate_metadata(self._group.store, zarr_format=3)
        for name, content in self._encoded.items():
            self._write(name, content.to_bytes())
        n_rows = self._appenders[0].length if self._appenders else 0
        self._appenders.clear()  # they refer back to this, and their chunks would wait for the collector
        version = f"cohortpa {cohortpa.__version__}"
        return Store(self._piece, checksum_of(self._crcs), len(self._crcs), self._size_bytes, n_rows, version)

    def _write(self, name: str, content: bytes) -> None:
        self._storage.write(f"{self._piece}/{name}", content)
        self._crcs[name] = isal_zlib.crc32(content)
        self._size_bytes += len(content)


@contextmanager
def new_store(storage: Storage, piece: str, done: Index) -> Iterator[StoreWriter]:
    """Write a store and enter it in `done`, or leave nothing of it behind."""
    try:
        writer = StoreWriter(storage, piece)
        yield writer
        done.stores[piece] = writer.finish()
    except BaseException:
        with suppress(Exception):  # the first failure is the one to tell of; `clean` takes what stays
            storage.remove(piece)
        raise
