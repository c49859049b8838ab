"""One update of a lake. Each stage does only what the index does not list; the last one publishes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from cohortpa import locations
from cohortpa.catalog import DEFAULT_CATALOG, load_catalog
from cohortpa.errors import InputError, LakeError
from cohortpa.lake.batches import split_into_batches
from cohortpa.lake.index import Index, Recording
from cohortpa.lake.manifest import (
    MANIFEST,
    Manifest,
    ParticipantsFile,
    Result,
    commit,
    read_manifest,
    read_or_create_manifest,
)
from cohortpa.lake.storage import Storage
from cohortpa.pipeline import batch_tasks, holdings, keys, recording_tasks, tables
from cohortpa.pipeline.claims import Claim, Visit, visits_of
from cohortpa.pipeline.covariates import prepare_covariates
from cohortpa.pipeline.discovery import find_sources
from cohortpa.pipeline.workers import Progress, Workers, no_progress, start_workers
from cohortpa.readers.participants import read_participants
from cohortpa.variables import PERSON_KEY


@dataclass(frozen=True)
class Request:
    lake: str
    sources: Sequence[str] = ()
    catalog: str = DEFAULT_CATALOG
    participants: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    workers: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Outcome:
    catalog: str
    n_read: int
    n_unchanged: int
    refused: dict[str, str]  # each reason by its source; files refused in earlier runs are only in `qc`


# Wraps a stage, given with its name, in whatever should run it; Prefect makes it a task.
StageRunner = Callable[[str, Callable[[], None]], None]


def _run_directly(name: str, stage: Callable[[], None]) -> None:
    stage()


def update_lake(
    request: Request, progress: Progress = no_progress, run_stage: StageRunner = _run_directly
) -> Outcome:
    update = _Update(request)
    with _writing(update.storage), start_workers(request.workers, request.scheduler, progress) as workers:
        update.open()
        stages: dict[str, Callable[[], None]] = {
            "ingest": partial(update.ingest, workers),
            "identify": update.identify,
            "count": partial(update.count, workers),
            "minutes": partial(update.sum_minutes, workers),
            "score": partial(update.score, workers),
            "publish": update.publish,
        }
        for name, stage in stages.items():
            run_stage(name, stage)
    return update.outcome()


def check_request(request: Request) -> None:
    """Raise what `update_lake` would raise before it writes anything."""
    _Update(request)


@contextmanager
def _writing(storage: Storage) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LakeError(
            f"the lake at {storage.root} cannot be written ({error}), so nothing was published. "
            "Check its free space and your right to write there, and run again."
        ) from error


class _Update:
    def __init__(self, request: Request) -> None:
        """Check all that can be checked before anything is written."""
        self.storage = Storage.at(request.lake)
        self._settings = dict(request.settings)
        self._catalog = catalog = load_catalog(request.catalog, request.settings)
        names = request.sources or catalog.sources.paths
        is_new = bool(names) and not self.storage.exists(MANIFEST)
        self._manifest = Manifest() if is_new else read_manifest(self.storage)

        self._notices: list[str] = []
        self._participants_file = request.participants or catalog.participants.file
        self._participants_table = self._read_participants()
        self._covariates = prepare_covariates(self._participants_table, catalog)

        remembered = self._manifest.participants_file
        beside = (
            self.storage.root,
            request.catalog,
            self._participants_file,
            remembered and remembered.source,
        )
        self._not_sources = {locations.absolute(name) for name in beside if name}
        self._offered = find_sources(names, self._not_sources)
        if names and all(source.problem for source in self._offered.values()):
            problems = " ".join(f"{source.key}: {source.problem}" for source in self._offered.values())
            raise InputError(f"no source was found. {problems}".strip())

        self._index = Index.load(self.storage, self._manifest.index)
        self._n_read = self._n_unchanged = 0
        self._claims: list[Claim] = []
        self._visits: list[Visit] = []
        self._minutes_keys: list[str] = []
        self._scores_keys: list[str] = []

    def _read_participants(self) -> pd.DataFrame | None:
        if self._participants_file is not None:
            return read_participants(self._participants_file, self._catalog.participants.id_column)
        if (remembered := self._manifest.participants_file) is None:
            return None
        self._notices.append(f"Covariates are the lake's copy of {remembered.source}, as it was last given.")
        return self.storage.read_table(remembered.table).to_pandas()

    def open(self) -> None:
        if not self._manifest.written_at:
            created = read_or_create_manifest(self.storage)
            self._manifest = created if created.revision == 0 else self._manifest

    def ingest(self, workers: Workers) -> None:
        offered = self._offered.values()
        jobs = holdings.files_to_read(self._index, offered)
        self._n_unchanged = sum(source.problem is None for source in offered) - len(jobs)
        task = partial(recording_tasks.ingest, self.storage, self._catalog)
        ingested = workers.map("Reading and counting files", task, jobs)
        self._n_read = sum(each.source.recording is not None for each in ingested)
        holdings.note_ingested(self._index, self.storage, ingested)
        holdings.note_unreachable(self._index, offered)

    def identify(self) -> None:
        self._claims = holdings.settle(self._index, self._catalog.sources, self._offered, self._not_sources)
        self._visits = visits_of(self._claims)

    def _seconds_key(self, recording: Recording) -> str:
        return keys.seconds_key(recording.key, self._catalog)

    def count(self, workers: Workers) -> None:
        wanted = {
            self._seconds_key(recording): recording
            for visit in self._visits
            for recording in visit.recordings
        }
        todo = [recording for key, recording in wanted.items() if key not in self._index.seconds]
        task = partial(recording_tasks.recount, self.storage, self._catalog)
        self._index.seconds |= {
            seconds.key: seconds for seconds in workers.map("Counting recordings", task, todo)
        }

    def sum_minutes(self, workers: Workers) -> None:
        todo = []
        for visit in self._visits:
            seconds = [self._index.seconds[self._seconds_key(recording)] for recording in visit.recordings]
            self._minutes_keys.append(key := keys.minutes_key(visit.person, (entry.key for entry in seconds)))
            if key not in self._index.minutes:
                todo.append((key, visit, seconds))
        jobs = [
            todo[part]
            for part in split_into_batches([len(batch_tasks.day_range(visit)) for _, visit, _ in todo])
        ]
        for spans in workers.map("Summing minutes", partial(batch_tasks.sum_minutes, self.storage), jobs):
            self._index.minutes |= {span.key: span for span in spans}

    def score(self, workers: Workers) -> None:
        rule = keys.scoring_rule(self._catalog)
        self._scores_keys = [keys.scores_key(key, rule) for key in self._minutes_keys]
        todo = [
            (key, visit.person, self._index.minutes[minutes_key])
            for key, visit, minutes_key in zip(
                self._scores_keys, self._visits, self._minutes_keys, strict=True
            )
            if key not in self._index.scores
        ]
        jobs = [todo[part] for part in split_into_batches([span.n_days for _, _, span in todo])]
        for spans in workers.map(
            "Scoring wear and days", partial(batch_tasks.score, self.storage, self._catalog), jobs
        ):
            self._index.scores |= {span.key: span for span in spans}

    def publish(self) -> None:
        index, catalog = self._index, self._catalog
        scored = [
            tables.Scored(visit.person, index.minutes[minutes_key], index.scores[scores_key])
            for visit, minutes_key, scores_key in zip(
                self._visits, self._minutes_keys, self._scores_keys, strict=True
            )
        ]
        frames, notices = tables.result_tables(self.storage, catalog, scored, self._covariates)
        frames["qc"] = tables.qc_table(self._claims)
        frames["recordings"] = tables.recording_table(self._claims, index, catalog)
        index_pieces = index.save(self.storage)
        result = Result(
            sources=index_pieces["sources"],
            catalog=catalog.model_dump(mode="json"),
            settings=self._settings,
            bands=list(catalog.intensity.lower_bounds),
            covariates=[name for name in self._covariates.table if name not in PERSON_KEY]
            if self._covariates
            else [],
            notices=[*self._notices, *notices],
            tables={name: self._write_table(name, frame) for name, frame in frames.items()},
        )
        changes: dict[str, Any] = {
            "index": index_pieces,
            "last_catalog": catalog.name,
            "results": {**self._manifest.results, catalog.name: result},
        }
        if self._participants_file is not None:
            changes["participants_file"] = ParticipantsFile(
                source=locations.absolute(self._participants_file),
                table=self._write_table("covariates", self._participants_table),
            )
        commit(self.storage, self._manifest, self._manifest.model_copy(update=changes))

    def _write_table(self, name: str, frame: pd.DataFrame) -> str:
        return self.storage.write_table(f"tables/{name}", pa.Table.from_pandas(frame, preserve_index=False))

    def outcome(self) -> Outcome:
        refused = {
            claim.source.key: " ".join(claim.reasons)
            for claim in self._claims
            if claim.status == "refused" and (claim.recording or claim.source.key in self._offered)
        }
        unreachable = {
            location: source.problem for location, source in self._offered.items() if source.problem
        }
        return Outcome(self._catalog.name, self._n_read, self._n_unchanged, unreachable | refused)
