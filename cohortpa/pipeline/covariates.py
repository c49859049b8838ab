"""The covariates of a run, checked against its catalog before any recording is read."""

import unicodedata
from collections import defaultdict

import pandas as pd

from cohortpa.catalog import Catalog
from cohortpa.errors import CatalogError
from cohortpa.lake.minutes import COLUMNS, DIMS
from cohortpa.measures.covariates import Joined, without_collisions
from cohortpa.measures.days import measure_names
from cohortpa.measures.participants import STATUS_COLUMNS
from cohortpa.stats.population import ESTIMATES, MARGIN
from cohortpa.wording import suggest


def prepare_covariates(table: pd.DataFrame | None, catalog: Catalog) -> Joined | None:
    taken = {
        *STATUS_COLUMNS,
        *measure_names(catalog.intensity.lower_bounds),
        *ESTIMATES,
        *COLUMNS,
        *DIMS,
        "date",
    }
    covariates = None if table is None else without_collisions(table, taken)
    for name in catalog.population.by:
        if name == "visit":
            continue
        if covariates is None:
            raise CatalogError(
                f"population.by names {name!r}, but there are no covariates. Give a participants file."
            )
        if name not in covariates.table or name == "participant":
            hint = suggest(name, covariates.table.columns.drop("participant"))
            raise CatalogError(f"population.by names {name!r}, which is not a covariate. {hint}")
        if (covariates.table[name] == MARGIN).any():
            raise CatalogError(
                f"population.by names {name!r}, which has the value {MARGIN!r}, the label of the margins. "
                "Recode it in the participants file."
            )
        covariates.notices.extend(_spelling_notices(covariates.table[name]))
    return covariates


def _spelling_notices(covariate: pd.Series) -> list[str]:
    spellings = defaultdict(list)
    for value in covariate.dropna().unique():
        spellings[unicodedata.normalize("NFKC", str(value)).casefold().rstrip(".")].append(repr(value))
    return [
        f"In {covariate.name!r}, {' and '.join(values)} are separate groups. To merge them, spell them alike."
        for values in spellings.values()
        if len(values) > 1
    ]
