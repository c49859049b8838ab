"""From the files, folders, globs and URLs that a user names to a list of files."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from cohortpa import locations
from cohortpa.errors import UnreadableError
from cohortpa.lake.index import Source
from cohortpa.lake.manifest import MANIFEST
from cohortpa.readers.formats import explained

# In a folder, a file with another ending that no reader knows is clutter, not a failed recording.
_RECORDING_ENDINGS = (".gt3x", ".csv", ".gz", ".zip", ".bz2", ".agd", ".dat", ".cwa", ".bin", ".xpt")
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")
_MODIFIED_FIELDS = ("mtime", "ETag", "LastModified", "updated", "created")


def find_sources(names: Iterable[str], excluded: set[str]) -> dict[str, Source]:
    """Each file by its location, not yet read. A name that gives no file becomes a source with a problem.

    `is_clutter` here marks the files that may turn out to be clutter. `excluded` holds the lake and
    the participants file, which often lie among the recordings.
    """
    found: dict[str, Source] = {}
    for name in map(locations.absolute, names):
        try:
            with explained():
                files = list(_expand(name, excluded))
            if not files and name not in excluded:
                raise UnreadableError("no file is there", "Check the path")
        except UnreadableError as error:
            files = [Source(name, problem=str(error))]
        for file in map(_with_valid_name, files):
            if file.key not in found or not file.is_clutter:
                found[file.key] = file
    return dict(sorted(found.items()))


def still_exists(location: str) -> bool:
    try:
        filesystem, path = locations.filesystem_of(location)
        return bool(filesystem.exists(path))
    except (ImportError, ValueError):
        return False


def _expand(name: str, excluded: set[str]) -> Iterator[Source]:
    filesystem, path = locations.filesystem_of(name)
    if name in excluded:
        return
    if locations.is_web_url(name) or filesystem.isfile(path):
        yield _described(name)
    elif filesystem.isdir(path):
        for location in _files_below(name, excluded):
            yield _described(location, is_clutter=not location.lower().endswith(_RECORDING_ENDINGS))
    elif glob.has_magic(path):
        is_url = locations.is_url(name)
        matches = filesystem.glob(path) if is_url else glob.glob(path, recursive=True)  # noqa: PTH207
        for match in matches:
            location = filesystem.unstrip_protocol(match) if is_url else locations.absolute(match)
            if location != name and not excluded & {
                str(parent) for parent in PurePosixPath(location).parents
            }:
                yield from _expand(location, excluded)


def _files_below(folder: str, excluded: set[str]) -> Iterator[str]:
    if locations.is_url(folder):
        filesystem, path = locations.filesystem_of(folder)
        walk = ((filesystem.unstrip_protocol(root), *inner) for root, *inner in filesystem.walk(path))
    else:
        walk = _walk_through_links(folder)
    for root, folders, names in walk:
        is_lake = MANIFEST in names and "index" in folders
        if root in excluded or is_lake:
            folders.clear()
            continue
        folders[:] = [name for name in folders if not _is_hidden(name)]
        paths = (locations.absolute(f"{root}/{name}") for name in names if not _is_hidden(name))
        yield from (location for location in paths if location not in excluded)


def _walk_through_links(folder: str) -> Any:
    """Studies link to their data; a folder that cannot be listed comes as a file, to be refused by name."""
    seen = set()
    unlisted: list[OSError] = []
    for root, folders, names in os.walk(folder, followlinks=True, onerror=unlisted.append):
        folders.sort()
        if (real := os.path.realpath(root)) in seen:
            folders.clear()
            continue
        seen.add(real)
        yield root, folders, names
    for error in unlisted:
        yield str(Path(error.filename).parent), [], [Path(error.filename).name]


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX")) or name.lower() in _SYSTEM_FILES


def _described(location: str, *, is_clutter: bool = False) -> Source:
    try:
        with explained():
            filesystem, path = locations.filesystem_of(location)
            info = filesystem.info(path if locations.is_url(location) else os.path.realpath(path))
        if info["type"] != "file":
            raise UnreadableError(
                "it is not a file, or is a folder that cannot be listed", "Check your rights"
            )
    except UnreadableError as error:
        return Source(location, problem=str(error))
    modified = next((str(info[field]) for field in _MODIFIED_FIELDS if field in info), None)
    return Source(location, size_bytes=info["size"], modified=modified, is_clutter=is_clutter)


def _with_valid_name(source: Source) -> Source:
    printable = source.key.encode(errors="backslashreplace").decode()
    return (
        source if printable == source.key else Source(printable, problem="its name is not UTF-8. Rename it.")
    )
