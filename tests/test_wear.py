"""Wear rules against ActiLife's periods, and at their edges."""

import numpy as np
import pandas as pd
import pytest
from reference import agd_epochs, agd_table, as_minutes, from_ticks

from cohortpa.catalog.model import Intensity, Wear
from cohortpa.measures.minutes import classify_minutes


def worn(minutes, **rule):
    wear = classify_minutes(as_minutes(minutes), Wear(**rule), Intensity())["wear"].to_numpy().ravel()
    return wear[~np.isnan(wear)] == 1


def from_periods(periods):
    return np.repeat(periods["wear"].to_numpy(bool), periods["length"])


def non_wear_min(*runs, start="2024-03-04 08:00", **rule):
    """Each run is (counts, minutes)."""
    counts = np.concatenate([np.full(length, value, float) for value, length in runs])
    index = pd.date_range(start, periods=len(counts), freq="min")
    return int((~worn(pd.DataFrame({"counts_y": counts}, index), **rule)).sum())


@pytest.mark.parametrize("setting", ["Default", "Custom1", "Custom2"])
def test_troiano_equals_actilife(data, setting):
    periods = pd.read_csv(data / "wear/day-10s-troiano.csv")
    periods = periods[periods["endat_nnz_seq"] & (periods["nonwear_algorithm"] == f"Troiano {setting}")]
    window, tolerance, spike = (
        periods[["min_period_len", "spike_tolerance", "spike_stoplevel"]].iloc[0].tolist()
    )
    minutes = agd_epochs(data / "wear/day-10s.agd").resample("min").sum()
    ours = worn(minutes, window_min=window, tolerance_min=tolerance, spike_max_counts=spike)
    np.testing.assert_array_equal(ours, from_periods(periods))


@pytest.mark.parametrize("setting", ["Default", "Custom1", "Custom2"])
def test_choi_equals_actilife(data, setting):
    periods = pd.read_csv(data / "wear/day-10s-choi.csv").query(f"nonwear_algorithm == 'Choi {setting}'")
    window, flank, tolerance = (
        periods[["min_period_len", "min_window_len", "spike_tolerance"]].iloc[0].tolist()
    )
    minutes = agd_epochs(data / "wear/day-10s.agd").resample("min").sum()
    ours = worn(minutes, method="choi", window_min=window, flank_min=flank, tolerance_min=tolerance)
    np.testing.assert_array_equal(ours, from_periods(periods))


def test_choi_equals_the_periods_that_actilife_stored(data):
    path = data / "wear/five-days-10s-choi.agd"
    bouts = agd_table(path, "wtvBouts")
    length = (from_ticks(bouts["stopTicks"]) - from_ticks(bouts["startTicks"])) // pd.Timedelta("1min")
    ours = worn(agd_epochs(path).resample("min").sum(), method="choi", axis="vm")
    np.testing.assert_array_equal(ours, np.repeat(bouts["isWearTime"].to_numpy(bool), length))


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(500, 1), (0, 59), (500, 1)], 0),
        ([(500, 1), (0, 60), (500, 1)], 60),
        ([(0, 30), (100, 2), (0, 28)], 60),
        ([(0, 30), (101, 1), (0, 59)], 0),
        ([(0, 30), (1, 3), (0, 59)], 0),
        ([(0, 20), (9, 2), (0, 1), (9, 2), (0, 1), (9, 2), (0, 40), (9, 2)], 68),
        ([(0, 40), (np.nan, 1), (0, 40)], 0),
    ],
)
def test_troiano_at_its_edges(runs, expected):
    assert non_wear_min(*runs) == expected


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(0, 89), (500, 1)], 0),
        ([(0, 30), (9000, 2), (0, 58)], 90),
        ([(0, 29), (9000, 1), (0, 89)], 0),
        ([(0, 45), (5, 3), (0, 45)], 0),
        ([(0, 45), (5, 1), (0, 1), (5, 1), (0, 45)], 0),
    ],
)
def test_choi_at_its_edges(runs, expected):
    assert non_wear_min(*runs, method="choi") == expected


def test_only_nci_restarts_at_midnight():
    found = {
        method: non_wear_min((0, 100), start="2024-03-04 23:30", method=method)
        for method in ("troiano", "choi", "nci", "none")
    }
    assert found == {"troiano": 100, "choi": 100, "nci": 70, "none": 0}


def test_a_run_never_reaches_into_the_next_recording_of_a_batch():
    counts = np.r_[np.full(1400, 500), np.zeros(80), np.full(1400, 500)]
    minutes = as_minutes(
        pd.DataFrame({"counts_y": counts}, pd.date_range("2024-03-04", periods=2880, freq="min"))
    )
    two_people = minutes.assign_coords(day=("recording_day", [1, 1]))
    assert classify_minutes(minutes, Wear(), Intensity())["wear"].sum() == 2800
    assert classify_minutes(two_people, Wear(), Intensity())["wear"].sum() == 2880
