"""Means, confidence intervals and quartiles of the included participants, by group."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

MARGIN = "all"
MISSING_GROUP = "(missing)"
ESTIMATES = ["variable", "n", "mean", "se", "df", "ci_low", "ci_high", "q25", "median", "q75"]


def population_table(
    participants: pd.DataFrame, variables: list[str], by: Sequence[str], confidence: float
) -> pd.DataFrame:
    """A row for each group and variable, margins first. Without anyone included there are no rows.

    Participants count as a simple random sample. Two visits of one person are not independent, so
    visits are always a grouping when there are several, and have no margin.
    """
    has_visits = participants["visit"].nunique() > 1
    by = list(dict.fromkeys(["visit", *by] if has_visits else by))
    groups = pd.DataFrame({name: _group_labels(participants[name]) for name in by}, index=participants.index)
    included = participants["included"].astype(bool)
    blocks = []
    if included.any():
        choices = [[True] if has_visits and name == "visit" else [False, True] for name in by]
        for is_split in product(*choices):
            split = [name for name, chosen in zip(by, is_split, strict=True) if chosen]
            # Grouping everyone keeps, with n = 0, a group whose members were all excluded.
            for labels, members in groups.groupby(split, observed=True) if split else [((), groups)]:
                values = participants.loc[members.index[included[members.index]], variables]
                group = dict.fromkeys(by, MARGIN) | dict(zip(split, labels, strict=True))
                blocks.append(_estimate(values, confidence).assign(**group))
    columns = [*by, *ESTIMATES]
    return pd.concat(blocks, ignore_index=True)[columns] if blocks else pd.DataFrame(columns=columns)


def _group_labels(covariate: pd.Series) -> pd.Categorical:
    """Text labels, in the order of the values they stand for."""
    labels = {value: _label(value) for value in sorted(covariate.dropna().unique())}
    text = covariate.astype(object).map(labels).astype("str").fillna(MISSING_GROUP)
    return pd.Categorical(text, categories=list(dict.fromkeys([*labels.values(), MISSING_GROUP])))


def _label(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _estimate(values: pd.DataFrame, confidence: float) -> pd.DataFrame:
    n, mean = values.count(), values.mean()
    df = (n - 1).clip(lower=0)
    se = values.std() / np.sqrt(n)
    half_width = se * stdtrit(df, (1 + confidence) / 2)
    quartiles = values.quantile([0.25, 0.5, 0.75]).to_numpy()
    columns = [values.columns, n, mean, se, df, mean - half_width, mean + half_width, *quartiles]
    return pd.DataFrame({name: np.asarray(column) for name, column in zip(ESTIMATES, columns, strict=True)})
