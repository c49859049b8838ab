"""Keeping the index's list of sources true as files arrive, change, move and go."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from cohortpa.catalog.model import Sources
from cohortpa.lake.index import Index, Source
from cohortpa.lake.storage import Storage
from cohortpa.pipeline import keys
from cohortpa.pipeline.claims import Claim, settle_claims
from cohortpa.pipeline.discovery import still_exists
from cohortpa.pipeline.recording_tasks import Ingested


def files_to_read(index: Index, offered: Iterable[Source]) -> list[tuple[Source, frozenset[str]]]:
    """New, changed and once refused files, each with the recordings that it could be a copy of."""
    by_size: dict[int | None, list[str]] = defaultdict(list)
    for held in index.sources.values():
        if held.recording is not None:
            by_size[held.size_bytes].append(held.recording)
    known = {size_bytes: frozenset(recordings) for size_bytes, recordings in by_size.items()}
    return [
        (source, known.get(source.size_bytes, frozenset()))
        for source in offered
        if source.problem is None and not _is_unchanged(index, source)
    ]


def _is_unchanged(index: Index, offered: Source) -> bool:
    held = index.sources.get(offered.key)
    return (
        held is not None
        and offered.modified is not None
        and (held.size_bytes, held.modified) == (offered.size_bytes, offered.modified)
        and held.recording == keys.recording_key(held.sha256 or "")
    )


def note_unreachable(index: Index, offered: Iterable[Source]) -> None:
    """List files that could not be found, but keep what the lake has of one that was since archived."""
    for source in offered:
        held = index.sources.get(source.key)
        if source.problem is not None and (held is None or held.recording is None):
            index.sources[source.key] = source


def note_ingested(index: Index, storage: Storage, ingested: Iterable[Ingested]) -> None:
    for source, recording, seconds in ingested:
        index.sources[source.key] = source
        if recording is None or seconds is None:
            continue
        if recording.key in index.recordings:  # a copy that was read in this same run
            storage.remove(recording.store)
            storage.remove(seconds.store)
        else:
            index.recordings[recording.key], index.seconds[seconds.key] = recording, seconds


def settle(index: Index, rule: Sources, offered: Mapping[str, Source], not_sources: set[str]) -> list[Claim]:
    """Settle the claims, after forgetting the files that the user has since renamed or thrown out."""

    def is_withdrawn(claim: Claim) -> bool:
        location = claim.source.key
        if location in offered:
            return False
        if claim.recording is None:
            return location in not_sources or not still_exists(location)
        # A recording whose file is gone stays, unless that settles its conflict with a file that is there.
        return any(map(still_exists, claim.rivals)) and not still_exists(location)

    claims = settle_claims(index, rule)
    withdrawn = [claim.source.key for claim in claims if is_withdrawn(claim)]
    for location in withdrawn:
        del index.sources[location]
    return settle_claims(index, rule) if withdrawn else claims
