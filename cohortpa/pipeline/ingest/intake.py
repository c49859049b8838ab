"""The files that a run is offered: which of them need reading and why, and what becomes of each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from cohortpa import locations
from cohortpa.catalog import Catalog
from cohortpa.errors import InputError
from cohortpa.lake.index import Index, Source
from cohortpa.pipeline import keys
from cohortpa.pipeline.draft import Draft
from cohortpa.pipeline.ingest.arrivals import STILL_CHANGING, has_changed, still_arriving
from cohortpa.pipeline.ingest.discovery import NO_FILE, described, find_sources, is_collection
from cohortpa.pipeline.ingest.files import Ingested, Ingestion, Job, discard
from cohortpa.pipeline.workers.tasks import Workers

_MOST_LOOKALIKES = 16
_STORE_IS_DAMAGED = "its copy in the lake is damaged"


class Intake:
    def __init__(self, draft: Draft, catalog: Catalog, names: Sequence[str], not_sources: set[str]) -> None:
        self._draft, self._catalog, self.not_sources = draft, catalog, not_sources
        names = [locations.absolute(name) for name in (*names, *draft.lost_sources)]
        found = find_sources(names, not_sources)
        self.collections = [name for name in names if name not in not_sources and is_collection(name, found)]
        self.offered = {key: file for key, file in found.items() if not draft.blocklist.has("location", key)}
        self.n_withdrawn = len(found) - len(self.offered)
        self.n_read = self.n_unchanged = 0
        self.waiting: dict[str, str] = {}
        self._failed: dict[str, str] = {}
        self._dealt_with: set[str] = set()

    def check_found(self, *, allows_no_files: bool) -> None:
        """A folder that a study fills and empties in turn is no mistake. One that is not there is."""
        for name in self.collections:
            is_empty = name in self.offered and self.offered[name].problem == NO_FILE
            if is_empty and (allows_no_files or name in self._draft.manifest.watched):
                del self.offered[name]
        if self.offered and not self.n_withdrawn and all(file.problem for file in self.offered.values()):
            problems = " ".join(f"{file.key}: {file.problem}" for file in self.offered.values())
            raise InputError(f"no source was found. {problems}")

    def to_read(self) -> dict[str, str]:
        """Why each file has to be read, for those that have to and are not `waiting`."""
        draft, reasons = self._draft, {}
        for held in draft.index.sources.values():
            if held.content in draft.to_read_again and held.key not in self.offered:
                now = described(held.key)
                self.offered |= {} if now.problem else {held.key: now}
        n_unchanged = 0
        for location, file in self.offered.items():
            if file.problem is not None:
                continue
            if location in draft.resumable and not self._reason(draft.resumable[location], file):
                draft.index.sources[location] = draft.resumable.pop(location)
            reason = self._reason(draft.index.sources.get(location), file)
            if reason and (location not in self._dealt_with or reason == _STORE_IS_DAMAGED):
                reasons[location] = reason
            n_unchanged += location not in reasons and location not in self._dealt_with
        self.n_unchanged = n_unchanged
        self.waiting |= still_arriving([self.offered[key] for key in reasons], self._catalog.sources.quiet_s)
        return {location: reason for location, reason in reasons.items() if location not in self.waiting}

    def _reason(self, held: Source | None, file: Source) -> str | None:
        if held is None:
            return "it is new"
        if held.content is None and held.refused_by is None:
            return "it could not be reached before"
        if file.modified is None:
            return "its server does not say whether it has changed"
        if (held.size_bytes, held.modified) != (file.size_bytes, file.modified):
            return "its size or time has changed"
        if held.content is None:
            is_settled = (
                held.refused_by == keys.reader_key(self._catalog) and held.is_clutter <= file.is_clutter
            )
            return None if is_settled else "it was refused by another version, or under other settings"
        if held.content in self._draft.to_read_again:
            return _STORE_IS_DAMAGED
        if held.content != keys.content_key(held.source_hash or "", held.options):
            return "this version reads it differently"
        # A catalog that is silent on how to read a file accepts how it was read.
        options = keys.reading_options(self._catalog)
        return "the catalog reads it differently" if options and held.options not in (None, options) else None

    def read(self, workers: Workers) -> None:
        draft, todo = self._draft, self.to_read()
        jobs = self._with_lookalikes([self.offered[location] for location in todo])
        Ingestion(draft.storage, self._catalog, draft.blocklist).run(jobs, workers, self._take)
        for file in self.offered.values():
            if file.problem is not None:
                self._note_unreachable(file)

    def _with_lookalikes(self, files: list[Source]) -> list[Job]:
        """A moved, renamed or touched file need only be hashed. Other copies show once they are stored."""
        contents: dict[object, set[str]] = defaultdict(set)

        def marks(file: Source) -> list[object]:
            return [(file.size_bytes, mark) for mark in (file.modified, locations.file_name(file.key))]

        for held in self._draft.index.sources.values() if files else ():
            for mark in marks(held) if held.content and held.content not in self._draft.to_read_again else ():
                if len(contents[mark]) < _MOST_LOOKALIKES:
                    contents[mark].add(str(held.content))
        return [
            (file, frozenset().union(*(contents.get(mark, ()) for mark in marks(file)))) for file in files
        ]

    def _take(self, file: Ingested) -> None:
        draft, source, stored = self._draft, file.source, file.stored
        self._dealt_with.add(source.key)
        if has_changed(source):
            discard(draft.storage, stored)
            self.waiting[source.key] = STILL_CHANGING
        elif stored is not None and not stored.recordings:
            draft.index.sources.pop(source.key, None)
            self.n_withdrawn += 1
        elif source.content is None and source.refused_by is None:
            self._note_unreachable(source)
        else:
            self.n_read += source.content is not None
            is_copy = stored is not None and not draft.index.recordings.keys().isdisjoint(stored.recordings)
            if is_copy and source.content not in draft.to_read_again:
                discard(draft.storage, stored)
                stored = None
            draft.to_read_again.discard(source.content)
            draft.add(replace(stored or Index(), sources={source.key: source}))

    def _note_unreachable(self, source: Source) -> None:
        """Keep what the lake has of a file that has been archived, or is out of reach for now."""
        self._failed[source.key] = str(source.problem)
        held = self._draft.index.sources.get(source.key)
        if held is None or held.content is None:
            self._draft.index.sources[source.key] = source

    def failures(self) -> dict[str, str]:
        """Files that are out of reach, also if the lake needs them only to mend itself."""
        needed = {
            held.key: f"{_STORE_IS_DAMAGED}, and the file cannot be read again. Put it back, and run again."
            for held in self._draft.index.sources.values()
            if held.content in self._draft.to_read_again and held.key not in self.waiting
        }
        return needed | self._failed
