"""From days to participants: means over valid days, and who is included."""

import pandas as pd

from cohortpa.catalog.model import Valid
from cohortpa.measures.days import measure_names, with_derived_measures
from cohortpa.variables import PERSON_KEY
from cohortpa.wording import count_of

STATUS_COLUMNS = ["recorded_days", "valid_days", "included", "exclusion_reason", "weight"]


def participant_table(
    people: pd.DataFrame, days: pd.DataFrame, bands: list[str], rule: Valid
) -> pd.DataFrame:
    """A row for each row of `people`, whether or not it has days."""
    index = pd.MultiIndex.from_frame(people[PERSON_KEY])
    measures = measure_names(bands)
    means = days[days["valid"]].groupby(PERSON_KEY)[measures].mean(skipna=False).reindex(index)
    tally = days.groupby(PERSON_KEY).agg(
        recorded_days=("valid", "size"), valid_days=("valid", "sum"), most_wear_min=("wear_min", "max")
    )
    tally = tally.reindex(index, fill_value=0).astype("int64")
    included = tally["valid_days"] >= rule.min_days
    reasons = [_exclusion_reason(rule, *person) for person in tally.itertuples(index=False)]
    status = tally[["recorded_days", "valid_days"]].assign(
        included=included, exclusion_reason=pd.array(reasons, dtype="str"), weight=included.astype(float)
    )
    return (
        status[STATUS_COLUMNS].join(with_derived_measures(means.astype(float), bands)[measures]).reset_index()
    )


def _exclusion_reason(rule: Valid, recorded_days: int, valid_days: int, most_wear_min: int) -> str | None:
    if valid_days >= rule.min_days:
        return None
    if recorded_days == 0:
        return "no whole minute was recorded"
    if valid_days == 0:
        return f"no valid day: the best has {most_wear_min} of the {rule.min_wear_min} wear minutes needed"
    return f"too few valid days: {count_of(valid_days, 'day')} of the {rule.min_days} needed"
