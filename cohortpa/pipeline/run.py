"""The pipeline as a Python function."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from cohortpa.catalog import DEFAULT_CATALOG
from cohortpa.lake.view import Lake, open_lake
from cohortpa.locations import Location
from cohortpa.pipeline.update import Request, update_lake
from cohortpa.wording import count_of, first_few


def run(
    sources: Location | Iterable[Location] | None = None,
    *,
    lake: Location,
    catalog: Location = DEFAULT_CATALOG,
    participants: Location | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Lake:
    """Add files, folders, globs or URLs to a lake, score all that it holds, and return the results.

    `catalog` is a name or a TOML file, and `settings` overrides its keys: `{"valid.min_days": 3}`.
    `participants` is a CSV file of covariates. Work runs on `workers` threads, on the Dask cluster
    at the address `scheduler`, or by default on the active Dask client or else on all cores.

    A file that cannot be used does not stop the rest: it raises a warning, and `Lake.qc` has the reason.
    """
    if isinstance(sources, str | os.PathLike):
        sources = [sources]
    outcome = update_lake(
        Request(
            lake=os.fspath(lake),
            sources=[os.fspath(source) for source in sources or ()],
            catalog=os.fspath(catalog),
            participants=None if participants is None else os.fspath(participants),
            settings=settings or {},
            workers=workers,
            scheduler=scheduler,
        )
    )
    if outcome.refused:
        warnings.warn(
            f"{count_of(len(outcome.refused), 'file')} refused: {first_few(list(outcome.refused))}. "
            "The lake's `qc` table gives the reasons.",
            stacklevel=2,
        )
    return open_lake(lake, catalog=outcome.catalog)
