"""Wear and intensity of each minute.

Minutes come as a Dataset (recording_day, minute) in which recordings follow one another, each from
its `day` 1, so that a batch needs no padding. A minute that was not recorded is NaN.
"""

from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohortpa.catalog.model import Axis, Intensity, Wear
from cohortpa.measures.seconds import vector_magnitude
from cohortpa.variables import AXIS_COUNTS, VERTICAL_COUNTS

DIMS = ("recording_day", "minute")


def counts_on(minutes: xr.Dataset, axis: Axis) -> NDArray[np.float64]:
    if axis == "vm":
        return np.asarray(vector_magnitude(*(minutes[name].to_numpy() for name in AXIS_COUNTS)))
    return minutes[VERTICAL_COUNTS].to_numpy()


def classify_minutes(minutes: xr.Dataset, wear: Wear, intensity: Intensity) -> xr.Dataset:
    """`wear` is 1 or 0; `intensity` is a wear minute's band, from 0. Both are otherwise NaN."""
    restarts = (minutes["day"].to_numpy() == 1) | (wear.method == "nci")
    worn = _wear(counts_on(minutes, wear.axis), restarts, wear)
    counts = counts_on(minutes, intensity.axis)
    band = np.zeros(counts.shape, np.float32)
    for lower_bound in list(intensity.lower_bounds.values())[1:]:
        band += counts >= lower_bound
    band[(worn != 1) | np.isnan(counts)] = np.nan
    return xr.Dataset({"wear": (DIMS, worn), "intensity": (DIMS, band)}, coords=minutes.coords)


def _wear(counts: NDArray[np.float64], restarts: NDArray[np.bool_], rule: Wear) -> NDArray[np.float32]:
    """Score each unbroken stretch on its own; a day marked in `restarts` also begins one."""
    from cohortpa.kernels.wear import choi_wear, troiano_wear

    flat = np.ascontiguousarray(counts, np.float64).reshape(-1)
    recorded = ~np.isnan(flat)
    breaks = np.flatnonzero(np.diff(recorded)) + 1
    edges = np.unique(np.concatenate([[0, len(flat)], breaks, np.flatnonzero(restarts) * counts.shape[1]]))
    worn = np.where(recorded, np.float32(1), np.float32("nan"))
    for start, stop in pairwise(edges):
        if rule.method == "none" or not recorded[start]:
            continue
        if rule.method == "choi":
            worn[start:stop] = choi_wear(
                flat[start:stop], rule.window_min, rule.tolerance_min, rule.flank_min
            )
        else:
            worn[start:stop] = troiano_wear(
                flat[start:stop], rule.window_min, rule.tolerance_min, rule.spike_max_counts
            )
    return worn.reshape(counts.shape)
