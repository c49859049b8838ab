"""Removing participants from every piece of a lake, and keeping them out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath

import pyarrow as pa

from cohortpa.errors import LakeError
from cohortpa.lake import commits, journal
from cohortpa.lake.cleaning import clean
from cohortpa.lake.index import Epochs, Index, Span
from cohortpa.lake.manifest import Manifest
from cohortpa.lake.storage import Storage
from cohortpa.pipeline.draft import Draft
from cohortpa.pipeline.identify.claims import settle_claims
from cohortpa.pipeline.ingest.epochs import copy_epochs
from cohortpa.pipeline.request import Observer, Protocol, Request
from cohortpa.pipeline.update import Update, writing
from cohortpa.pipeline.workers.tasks import Workers
from cohortpa.wording import suggest


@dataclass(frozen=True)
class Traces:
    """What a lake holds of some participants."""

    recordings: set[str]
    own_files: set[str]  # with nobody else's data
    shared_files: set[str]
    trials: list[str]  # their files


def find_traces(lake: str, participants: Sequence[str]) -> Traces:
    storage = Storage.at(lake)
    return _traces(Draft(storage, commits.latest_manifest(storage)), participants)


def withdraw(request: Request, participants: Sequence[str], observer: Observer) -> None:
    """Make every catalog's results again without them, publish those, and delete all else.

    After an interruption, the same call finishes the work.
    """
    with writing(request, observer) as (lock, manifest, workers):
        for page in journal.pages(lock.storage):
            lock.storage.remove(page)
        draft = Draft(lock.storage, manifest)
        _forget(draft, participants)
        protocols = [Protocol.as_run(result) for result in manifest.results.values()]
        update = _Withdrawal(replace(request, protocols=protocols, only_rescores=True), draft, participants)
        update.intake.read(workers)  # only to mend damage
        update.drop_shared_work(workers)
        update.run(lock, workers, observer)
        clean(lock, draft.manifest, keep_s=0)


def _traces(draft: Draft, participants: Sequence[str]) -> Traces:
    """Catalogs can differ in whose a file is, and any of them counts."""
    if not draft.manifest.results:
        raise LakeError(f"the lake at {draft.storage.root} has no results yet. To be rid of it, delete it.")
    if draft.lost_sources:
        raise LakeError(f"the index of {draft.storage.root} is damaged. Mend it first, with `cohortpa run`.")
    rules = {
        str(rule): rule
        for result in draft.manifest.results.values()
        for rule in [Protocol.as_run(result).load().sources]
    }
    claims = [claim for rule in rules.values() for claim in settle_claims(draft.index, rule) if claim.person]
    known = {claim.person[0] for claim in claims if claim.person}
    for piece in {result.participants for result in draft.manifest.results.values() if result.participants}:
        known |= set(draft.storage.read_table(piece, ["participant"])["participant"].to_pylist())
    trials = (
        draft.storage.read_table(draft.manifest.trials.table).to_pylist() if draft.manifest.trials else []
    )
    known |= {row["participant"] for row in trials}
    for participant in participants:
        if participant not in known and not draft.blocklist.has("participant", participant):
            raise LakeError(
                f"{draft.storage.root} holds nothing of {participant!r}. {suggest(participant, known)}"
            )

    theirs = [claim for claim in claims if claim.person and claim.person[0] in participants]
    recordings = {claim.recording.key for claim in theirs if claim.recording}
    contents = {draft.index.recordings[key].content for key in recordings}
    shared = {each.content for each in draft.index.recordings.values() if each.key not in recordings}
    # The same bytes under another name are the same person's data.
    files = {
        source.key: source.content for source in draft.index.sources.values() if source.content in contents
    }
    own_files = {key for key in files if files[key] not in shared} | {
        claim.source.key for claim in theirs if not claim.recording
    }
    return Traces(
        recordings,
        own_files,
        files.keys() - own_files,
        [row["source"] for row in trials if row["participant"] in participants],
    )


def _forget(draft: Draft, participants: Sequence[str]) -> None:
    traces, index = _traces(draft, participants), draft.index
    removed = [index.sources.pop(location) for location in traces.own_files]
    draft.blocklist = (
        draft.blocklist.adding("participant", participants)
        .adding("location", traces.own_files)
        .adding("source_hash", (source.source_hash for source in removed))
    )
    # Earlier versions of their files are no longer known to be theirs, so all such go.
    contents = {source.content for source in index.sources.values()}
    index.recordings = {
        key: each
        for key, each in index.recordings.items()
        if key not in traces.recordings and each.content in contents
    }
    index.epochs = {key: each for key, each in index.epochs.items() if each.recording in index.recordings}


class _Withdrawal(Update):
    def __init__(self, request: Request, draft: Draft, participants: Sequence[str]) -> None:
        super().__init__(request, draft)
        self._participants = set(participants)

    def drop_shared_work(self, workers: Workers) -> None:
        """A store stays only if every row in it is known to belong to someone who stays."""
        draft, index = self.draft, self.draft.index
        for scoring in self.scorings:
            self.identify(scoring)
        index.minutes = _in_whole_stores(
            index, index.minutes, {key for each in self.scorings for key in each.minutes_keys}
        )
        index.scores = _in_whole_stores(
            index, index.scores, {key for each in self.scorings for key in each.scores_keys}
        )
        by_store: dict[str, list[Epochs]] = defaultdict(list)
        for epochs in index.epochs.values():
            by_store[epochs.store].append(epochs)
        jobs = [
            [
                (index.recordings[each.recording], each)
                for each in sorted(entries, key=lambda each: each.first_row)
            ]
            for store, entries in by_store.items()
            if sum(each.n_rows for each in entries) != index.stores[store].n_rows
        ]
        workers.run("Copying tables without them", partial(copy_epochs, draft.storage), jobs, index.add)

    def amend(self, manifest: Manifest) -> Manifest:
        storage, trials = self.draft.storage, manifest.trials
        if trials is not None:
            table = storage.read_table(trials.table)
            stays = [name not in self._participants for name in table["participant"].to_pylist()]
            staying = table.filter(pa.array(stays, pa.bool_()))
            trials = trials.model_copy(update={"table": storage.write_table("tables/trials", staying)})
        return manifest.model_copy(
            update={
                "trials": trials,
                "withdrawn": sorted(self.draft.blocklist.digests),
                "withdrawn_in_revision": manifest.revision + 1,
                "watched": [
                    name
                    for name in manifest.watched
                    if self._participants.isdisjoint(PurePosixPath(name).parts)
                ],
            }
        )


def _in_whole_stores(index: Index, spans: dict[str, Span], needed: set[str]) -> dict[str, Span]:
    kept, n_days = {key: span for key, span in spans.items() if key in needed}, defaultdict[str, int](int)
    for span in kept.values():
        n_days[span.store] += span.n_days
    return {key: span for key, span in kept.items() if n_days[span.store] == index.stores[span.store].n_rows}
