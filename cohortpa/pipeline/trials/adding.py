"""Adding trials to a lake, and publishing the features of all that it holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from cohortpa.catalog import Catalog
from cohortpa.lake import commits
from cohortpa.lake.manifest import Manifest, Trials
from cohortpa.lake.storage import DamagedError, Storage
from cohortpa.pipeline.blocklist import Blocklist
from cohortpa.pipeline.draft import Draft
from cohortpa.pipeline.identify.names import Person
from cohortpa.pipeline.request import Observer, Request
from cohortpa.pipeline.trials.files import TrialFiles
from cohortpa.pipeline.trials.measuring import Job, Measured, measure_jobs
from cohortpa.pipeline.update import Update, writing
from cohortpa.wording import count_of

TRIALS_VERSION = 1


def measure_in_lake(
    request: Request, files: Sequence[TrialFiles], catalog: Catalog, observer: Observer
) -> Measured:
    """Add the trials to the lake, and measure all that it holds."""
    storage = Storage.at(request.lake)
    (commits.check_place if files else commits.latest_manifest)(storage)
    with writing(request, observer) as (lock, manifest, workers):
        if not manifest.results:  # every lake has a result, if only of nobody
            update = Update(replace(request, only_rescores=True), Draft(storage, manifest))
            update.run(lock, workers, observer)
            manifest = update.draft.manifest
        notices: list[str] = []
        held, blocklist = (
            _held(storage, manifest, bool(files), notices),
            Blocklist(frozenset(manifest.withdrawn)),
        )
        staying = [each for each in files if not blocklist.has("participant", each.person[0])]
        if len(staying) < len(files):
            notices.append(
                f"Passed over {count_of(len(files) - len(staying), 'trial')} of participants who withdrew."
            )
        offered = {each.source for each in staying}
        jobs = {
            person: Job(person, None, row) for person, row in held.items() if row["source"] not in offered
        }
        jobs |= {each.person: Job(each.person, each, held.get(each.person)) for each in staying}
        measured = measure_jobs(list(jobs.values()), storage, catalog.trunk, workers)
        measured.notices += notices
        piece = storage.write_table(
            "tables/trials", pa.Table.from_pandas(measured.table, preserve_index=False)
        )
        trials = Trials(table=piece, trunk=catalog.trunk.model_dump(mode="json"), method=TRIALS_VERSION)
        commits.commit(lock, manifest, manifest.model_copy(update={"trials": trials}))
    return measured


def _held(
    storage: Storage, manifest: Manifest, can_start_anew: bool, notices: list[str]
) -> dict[Person, Any]:
    try:
        rows = storage.read_table(manifest.trials.table).to_pylist() if manifest.trials else []
    except DamagedError:
        if not can_start_anew:
            raise
        notices.append("The lake's list of trials was damaged, so it now holds only those given here.")
        return {}
    return {(row["participant"], row["visit"]): row for row in rows if row["store_key"]}
