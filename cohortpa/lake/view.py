"""A lake as its users query it."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from cohortpa import locations
from cohortpa.errors import LakeError
from cohortpa.lake import minutes, recordings, stores
from cohortpa.lake.manifest import Manifest, read_manifest
from cohortpa.lake.storage import Storage
from cohortpa.measures.clock import with_sample_times
from cohortpa.variables import PERSON_KEY
from cohortpa.wording import first_few, suggest

TABLES = ("minutes", "days", "participants", "population", "qc")


def open_lake(lake: locations.Location, *, catalog: str | None = None) -> "Lake":
    """Open the results of a catalog, by default of the last one that was run."""
    storage = Storage.at(lake)
    return Lake(storage, read_manifest(storage), catalog)


class Lake:
    """One catalog's results as they stood when the lake was opened. Get one from `open_lake` or `run`."""

    def __init__(self, storage: Storage, manifest: Manifest, catalog: str | None) -> None:
        name = catalog or manifest.last_catalog
        if name is None:
            raise LakeError(f"the lake at {storage.root} has no results yet. Run its sources into it.")
        if name not in manifest.results:
            raise LakeError(
                f"the catalog {name!r} has not been run on {storage.root}. {suggest(name, manifest.results)}"
            )
        self._staleness = manifest.staleness(name)
        self._storage, self._name, self._result = storage, name, manifest.results[name]

    def __repr__(self) -> str:
        people = self.participants
        counts = f"{people['included'].sum():,} of {len(people):,} included"
        return f"<cohortpa.Lake {self._storage.root!r}, catalog {self._name!r}: {counts}>"

    @property
    def days(self) -> pd.DataFrame:
        """A row for each recorded day."""
        return self._table("days")

    @property
    def participants(self) -> pd.DataFrame:
        """A row for each participant and visit, with means over valid days."""
        return self._table("participants")

    @property
    def population(self) -> pd.DataFrame:
        """A row for each group and variable, over the included participants."""
        return self._table("population")

    @property
    def qc(self) -> pd.DataFrame:
        """A row for each source file, used or not."""
        return self._table("qc")

    @property
    def minutes(self) -> xr.Dataset:
        """Lazy (recording, day, minute), NaN where nothing was recorded. A recording is one visit."""
        labels = self.participants[[*PERSON_KEY, "included", *self._result.covariates]]
        return minutes.open_minutes(
            self._storage, self._result.tables["spans"], self._table("spans"), labels, self._result.bands
        )

    def raw(self, participant: str, *, visit: str | None = None, source: str | None = None) -> xr.Dataset:
        """Lazy `acceleration(time, axis)` in g. `visit` and `source`, a file's name, choose among several."""
        piece = self._recording(participant, visit, source)["raw_store"]
        return with_sample_times(stores.open_dataset(self._storage, piece))

    def seconds(self, participant: str, *, visit: str | None = None, source: str | None = None) -> xr.Dataset:
        """Lazy one-second `counts(time, axis)` and `steps(time)`. The arguments are those of `raw`."""
        return recordings.open_seconds(
            self._storage, self._recording(participant, visit, source)["seconds_store"]
        )

    def _table(self, name: str) -> pd.DataFrame:
        return self._storage.read_table(self._result.tables[name]).to_pandas()

    def _recording(self, participant: str, visit: str | None, source: str | None) -> pd.Series:
        if not isinstance(participant, str):
            raise TypeError(f"IDs are text: give {str(participant)!r}, with any leading zeros.")
        found = self._table("recordings")
        found["name"] = found["source"].map(locations.file_name)
        for column, wanted in (("participant", participant), ("visit", visit), ("name", source)):
            if wanted is None:
                continue
            chosen = found[(found[column] == str(wanted)) | (found["source"] == wanted)]
            if chosen.empty:
                hint = suggest(str(wanted), found[column])
                raise LakeError(f"{self._storage.root} has no recording whose {column} is {wanted!r}. {hint}")
            found = chosen
        if len(found) > 1:
            choices = first_few([f"{row.name} (visit {row.visit})" for row in found.itertuples()])
            raise LakeError(
                f"{participant!r} has several recordings: {choices}. Choose with visit= or source=."
            )
        return found.iloc[0]


def table_notices(lake: Lake, name: str) -> list[str]:
    """What someone who exports one of `TABLES` should hear of."""
    if name == "population" and lake.population.empty:
        return [
            *lake._staleness,
            "Nobody is included, so this table is empty. The participants table says why.",
        ]
    return lake._staleness


def table_parts(lake: Lake, name: str) -> Iterator[pd.DataFrame]:
    """Any of `TABLES` in parts that fit in memory."""
    if name == "minutes":
        return minutes.minute_tables(lake._storage, lake._table("spans"), lake._result.bands)
    return iter([lake._table(name)])
