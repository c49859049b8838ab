"""The table of readers, and the one place where their failures get a cause and a remedy."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from cohortpa import locations
from cohortpa.errors import InputError, UnreadableError
from cohortpa.readers import actilife_csv, gt3x
from cohortpa.readers.stream import RawStream, Samples

_READERS = (gt3x, actilife_csv)
_COPY_AGAIN = "Copy it again from its origin"


class ForeignFileError(UnreadableError):
    """No reader knows the file, which is no fault if it never claimed to be a recording."""


@contextmanager
def open_stream(path: Path) -> Iterator[RawStream]:
    """Open a local recording. Opening it and reading its blocks raise only `UnreadableError`."""
    with ExitStack() as stack:
        with explained():
            if path.stat().st_size == 0:
                raise ForeignFileError("it is empty (0 bytes)", _COPY_AGAIN)
            reader = next((reader for reader in _READERS if reader.recognizes(path)), None)
            if reader is None:
                raise ForeignFileError(
                    "it is not a .gt3x file or a raw CSV with ActiLife's header",
                    "Give one of those, or move it out of the sources",
                )
            stream = stack.enter_context(reader.open_stream(path))
        yield replace(stream, blocks=_guarded(stream))


@contextmanager
def open_recording(location: locations.Location) -> Iterator[RawStream]:
    """Open a path or URL on its own, outside a batch: a failure is an `InputError` that names it."""
    try:
        with ExitStack() as stack:
            with explained():
                path = stack.enter_context(locations.local_copy(locations.absolute(location)))
            yield stack.enter_context(open_stream(path))
    except UnreadableError as error:
        raise InputError(f"{location}: {error}") from None


@contextmanager
def explained() -> Iterator[None]:
    """Turn whatever reading a file raises into an `UnreadableError`."""
    try:
        yield
    except UnreadableError:
        raise
    except FileNotFoundError as error:
        raise UnreadableError("there is no such file", "Check the path") from error
    except EOFError as error:
        raise UnreadableError("it is truncated: its compressed data end early", _COPY_AGAIN) from error
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
        raise UnreadableError(f"its archive is damaged ({error})", _COPY_AGAIN) from error
    except OSError as error:
        cause = f"it cannot be read ({error.strerror or error})"
        raise UnreadableError(cause, "Check the path and your right to read it") from error
    except Exception as error:
        # Libraries raise all sorts on damaged input, and one file must not stop a cohort.
        cause = f"reading it failed ({type(error).__name__}: {error})"
        raise UnreadableError(cause, f"{_COPY_AGAIN}; if other software opens it, report this") from error


def _guarded(stream: RawStream) -> Iterator[Samples]:
    n_samples = 0
    with explained():
        for block in stream.blocks:
            n_samples += len(block)
            yield block
    if n_samples < 2 * stream.header.rate_hz:
        raise UnreadableError("it holds under two seconds of samples", "Check that the device recorded")
