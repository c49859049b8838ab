"""A lake's tables as they are handed over, with what their reader should hear of."""

from collections.abc import Iterator

import pandas as pd

from cohortpa.lake.manifest import Manifest
from cohortpa.lake.minutes import minute_tables
from cohortpa.lake.view import Lake, stored_result

TABLES = (
    "minutes", "days", "participants", "features", "day_features", "trunk",
    "population", "differences", "sensitivity", "qc", "unmatched", "provenance",
)  # fmt: skip


def table_parts(lake: Lake, name: str) -> Iterator[pd.DataFrame]:
    """Any of `TABLES` in parts that fit in memory."""
    return minute_tables(stored_result(lake)) if name == "minutes" else iter([getattr(lake, name)])


def table_notices(lake: Lake, name: str) -> list[str]:
    stored = stored_result(lake)
    manifest, cautions = stored.manifest, stored.result.cautions
    if name == "sensitivity":
        return [notice for catalog in manifest.results for notice in catalog_notices(manifest, catalog)]
    notices = manifest.staleness(stored.name)
    if name in ("participants", "population", "differences"):
        notices += cautions
    elif name in ("minutes", "days"):
        notices += [caution for caution in cautions if caution.startswith("No energy")]
    if name in ("features", "population", "differences") and lake.population.empty:
        notices.append("Nobody is included, so this table is empty. The participants table says why.")
    elif name == "differences" and lake.differences.empty:
        notices.append("There are no groups to compare, so this table is empty. Name some in population.by.")
    return notices


def catalog_notices(manifest: Manifest, catalog: str) -> list[str]:
    cautions = manifest.results[catalog].cautions
    return [*manifest.staleness(catalog), *(f"Under {catalog!r}: {caution}" for caution in cautions)]
