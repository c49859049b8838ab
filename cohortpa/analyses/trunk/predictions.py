"""Applying a saved trunk model to new trials."""

import pandas as pd

from cohortpa.trunk.model import TrunkModel
from cohortpa.variables import PERSON_KEY
from cohortpa.wording import first_few

_FAR_DISTANCE = 3


def predict(model: TrunkModel, trials: pd.DataFrame, notices: list[str], faults: list[str]) -> pd.DataFrame:
    features = trials.reindex(columns=model.columns)
    for at in features.index[features.isna().any(axis=1)]:
        lacking = features.columns[features.loc[at].isna()].tolist()
        faults.append(
            f"{trials['source'][at]}: the model needs {first_few(lacking, 3)}. Give the balance board's file "
            "for wii_, and a participants file for adt_; ft16_ needs a signal that is not flat."
        )
    features = features.dropna()
    table = trials.loc[features.index, PERSON_KEY].join(model.predict(features))
    if ids := table.loc[table["distance"] > _FAR_DISTANCE, "participant"].tolist():
        notices.append(
            f"{first_few(ids, 4)}: unlike any trial that the model was fitted to, so the prediction means "
            "little. Check the units, and how the sensor was mounted."
        )
    if ids := trials.loc[trials["flexion_axis"] != model.flexion_axis, "participant"].tolist():
        notices.append(
            f"{first_few(ids, 4)}: the flexion axis is not {model.flexion_axis}, as it was for the model."
        )
    return table
