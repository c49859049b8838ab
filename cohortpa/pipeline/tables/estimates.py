"""The included participants' weights, and the tables of estimates."""

import pandas as pd

from cohortpa.measures.covariates import at_visit
from cohortpa.measures.days import measure_names
from cohortpa.pipeline.identify.covariates import Covariates
from cohortpa.pipeline.tables.parts import Results
from cohortpa.stats.population import Estimator
from cohortpa.stats.weights import design_of
from cohortpa.wording import first_few


def add_estimates(participants: pd.DataFrame, covariates: Covariates, results: Results) -> None:
    """Give the included their weights, and make the tables of estimates.

    Two visits of one person are not independent, so each visit is a sample of its own.
    """
    catalog = covariates.catalog
    measures = measure_names(catalog)
    estimator = Estimator(catalog.population, measures, list(catalog.proportions), covariates.labels)
    names_visits = participants["visit"].nunique() > 1 or "visit" in catalog.population.by
    by_visit = {}
    for visit, included in participants[participants["included"]].groupby("visit"):
        cautions: list[str] = []
        frame = None if covariates.table is None else at_visit(covariates.table, visit)
        design = design_of(included, frame, catalog.survey, cautions)
        participants.loc[included.index, "weight"] = design.weights
        by_visit[visit] = estimator.tables(included, design, cautions)
        results.cautions += [f"Visit {visit}: {caution}" if names_visits else caution for caution in cautions]
        if catalog.survey.cycle and (n_cycles := included[catalog.survey.cycle].nunique()) > 1:
            results.notices.append(
                f"{n_cycles} survey cycles are pooled, so weights are divided by {n_cycles}."
            )
    if by_visit and (lost := sorted(set(participants["visit"]) - by_visit.keys())):
        results.cautions.append(f"Nobody is included at visit {first_few(lost)}, so it has no estimates.")

    for position, name in enumerate(("population", "differences")):
        blocks = {visit: tables[position] for visit, tables in by_visit.items() if len(tables[position])}
        table = pd.concat(blocks or {"": estimator.empty_tables()[position]}, names=["visit"])
        results.tables[name] = table.reset_index("visit", drop=not names_visits).reset_index(drop=True)
