"""Each day's totals over its wear minutes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cohortpa.catalog.model import Bouts, Intensity
from cohortpa.measures.minutes import counts_on
from cohortpa.measures.seconds import vector_magnitude
from cohortpa.variables import AXIS_COUNTS, PERSON_KEY, VERTICAL_COUNTS


def total_days(minutes: xr.Dataset, intensity: Intensity, bouts: Bouts) -> pd.DataFrame:
    """A row for each day of classified minutes, with the measures that can be summed or averaged."""
    from cohortpa.kernels.bouts import bout_minutes

    wear, band = minutes["wear"].to_numpy(), minutes["intensity"].to_numpy()
    worn = wear == 1
    bands = list(intensity.lower_bounds)
    days: dict[str, Any] = {name: minutes[name].to_numpy() for name in (*PERSON_KEY, "day", "date")}
    days["recorded_min"] = np.sum(~np.isnan(wear), axis=1)
    days["wear_min"] = worn.sum(axis=1)
    # A value missing in a wear minute leaves the day's total missing.
    days |= {name: np.sum(minutes[name].to_numpy(), axis=1, where=worn) for name in (*AXIS_COUNTS, "steps")}
    days["counts_vm"] = np.sum(counts_on(minutes, "vm"), axis=1, where=worn)
    days |= {f"{name}_min": np.sum(band == number, axis=1) for number, name in enumerate(bands)}
    if intensity.mvpa_band is None:
        days["mvpa_min"] = days["mvpa_bout_min"] = np.nan
    else:
        in_mvpa = band >= bands.index(intensity.mvpa_band)
        days["mvpa_min"] = in_mvpa.sum(axis=1)
        days["mvpa_bout_min"] = bout_minutes(in_mvpa, bouts.window_min, bouts.tolerance_min)
    days["sedentary_breaks"] = np.sum((band[:, :-1] == 0) & (band[:, 1:] > 0), axis=1)
    return pd.DataFrame(days)


def measure_names(bands: Iterable[str]) -> list[str]:
    """The measures of a day or a participant, in the order of their columns."""
    by_band = [f"{band}_{unit}" for unit in ("min", "pct") for band in bands]
    volume = ["wear_min", "counts", "cpm", "steps", *AXIS_COUNTS, "counts_vm", "counts_vm_of_totals"]
    return list(dict.fromkeys([*volume, *by_band, "mvpa_min", "mvpa_bout_min", "sedentary_breaks"]))


def with_derived_measures(totals: pd.DataFrame, bands: Iterable[str]) -> pd.DataFrame:
    """Add what is computed from totals, for a day's and a participant's alike: never a mean of ratios."""
    wear_min = totals["wear_min"].where(totals["wear_min"] > 0)
    return totals.assign(
        counts=totals[VERTICAL_COUNTS],
        cpm=totals[VERTICAL_COUNTS] / wear_min,
        counts_vm_of_totals=vector_magnitude(*(totals[name] for name in AXIS_COUNTS)),
        **{f"{band}_pct": 100 * totals[f"{band}_min"] / wear_min for band in bands},
    )


def day_table(totals: pd.DataFrame, bands: list[str], min_wear_min: int) -> pd.DataFrame:
    """The `days` table. A day without a recorded minute, as between two files, has no row."""
    days = with_derived_measures(totals[totals["recorded_min"] > 0], bands)
    days = days.assign(weekday=days["date"].dt.day_name(), valid=days["wear_min"] >= min_wear_min)
    labels = [*PERSON_KEY, "day", "date", "weekday", "valid", "recorded_min"]
    return days[labels + measure_names(bands)].reset_index(drop=True)
