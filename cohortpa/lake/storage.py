"""Where a lake's bytes live: a folder or any fsspec URL. Pieces are named by their path below the root."""

import hashlib
import io
import os
import uuid
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from cohortpa import locations
from cohortpa.errors import LakeError


@dataclass(frozen=True)
class Storage:
    root: str

    @classmethod
    def at(cls, location: locations.Location) -> "Storage":
        storage = cls(locations.absolute(location))
        try:
            locations.filesystem_of(storage.root)
        except (ImportError, ValueError) as error:
            raise LakeError(f"{location} cannot be reached ({error}). Check the URL's protocol.") from None
        return storage

    def location(self, piece: str) -> str:
        return f"{self.root}/{piece}"

    def new_store_name(self, folder: str, key: str) -> str:
        """A name that no other writer has, not even a second attempt at the same work."""
        return f"{folder}/{key[:16]}-{uuid.uuid4().hex[:8]}.zarr"

    def zarr_store(self, piece: str, *, read_only: bool = True) -> Store:
        if locations.is_url(self.root):
            return FsspecStore.from_url(self.location(piece), read_only=read_only)
        return LocalStore(self.location(piece), read_only=read_only)

    def exists(self, piece: str) -> bool:
        filesystem, path = locations.filesystem_of(self.location(piece))
        return bool(filesystem.exists(path))

    def is_vacant(self) -> bool:
        """Whether a lake can be made here without mixing with other files."""
        filesystem, path = locations.filesystem_of(self.root)
        if not filesystem.exists(path):
            return True
        entries = filesystem.ls(path, detail=False)
        return filesystem.isdir(path) and all(Path(entry).name.startswith(".") for entry in entries)

    def remove(self, piece: str) -> None:
        filesystem, path = locations.filesystem_of(self.location(piece))
        if filesystem.exists(path):
            filesystem.rm(path, recursive=True)

    def read_bytes(self, piece: str) -> bytes:
        filesystem, path = locations.filesystem_of(self.location(piece))
        try:
            return bytes(filesystem.cat_file(path))
        except OSError as error:
            raise damaged(self.location(piece), error) from error

    def write_atomically(self, piece: str, content: bytes) -> None:
        if locations.is_url(self.root):
            filesystem, path = locations.filesystem_of(self.location(piece))
            filesystem.pipe_file(path, content)  # an object appears whole or not at all
            return
        with locations.drafting(Path(self.location(piece))) as draft, draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def write_table(self, name: str, table: pa.Table) -> str:
        """Store a table under its content's hash, so that an unchanged one is not stored twice."""
        buffer = io.BytesIO()
        pq.write_table(table.combine_chunks(), buffer, compression="zstd", write_page_checksum=True)
        content = buffer.getvalue()
        piece = f"{name}-{hashlib.sha256(content).hexdigest()[:20]}.parquet"
        if not self.exists(piece):
            self.write_atomically(piece, content)
        return piece

    def read_table(self, piece: str) -> pa.Table:
        try:
            content = pa.BufferReader(self.read_bytes(piece))
            return pq.ParquetFile(content, page_checksum_verification=True).read(use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise damaged(self.location(piece), error) from error


def damaged(location: str, cause: object) -> LakeError:
    return LakeError(
        f"{location} is missing or damaged ({cause}). "
        "Restore it from a backup, or run the sources into a new lake."
    )
