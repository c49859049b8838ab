"""Day and participant measures against R's results for NHANES, and on days small enough to check by eye."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import as_minutes

from cohortpa.catalog import load_catalog
from cohortpa.measures.days import day_table, total_days
from cohortpa.measures.minutes import classify_minutes
from cohortpa.measures.participants import participant_table


def score(minutes, settings=None):
    catalog = load_catalog("actilife", settings)
    bands = list(catalog.intensity.lower_bounds)
    minutes = minutes.assign(classify_minutes(minutes, catalog.wear, catalog.intensity).data_vars)
    days = day_table(total_days(minutes, catalog.intensity, catalog.bouts), bands, catalog.valid.min_wear_min)
    return days, participant_table(days.drop_duplicates("participant"), days, bands, catalog.valid)


def from_counts(vertical, x=0, z=0):
    index = pd.date_range("2024-03-04", periods=len(vertical), freq="min")
    return as_minutes(pd.DataFrame({"counts_x": x, "counts_y": vertical, "counts_z": z, "steps": 1}, index))


def test_days_and_participants_equal_r_on_nhanes_adults(data):
    """Adults with seven whole days and no count that the NCI protocol repairs."""
    last_id = 32500
    table = pd.read_parquet(data / "nhanes/paxraw_d.parquet", filters=[("SEQN", "<=", last_id)])
    age = pd.read_sas(data / "nhanes/DEMO_D.XPT").set_index("SEQN")["RIDAGEYR"]
    expected_days = pd.read_csv(data / "nhanes/expected/days.csv.gz")
    people = (
        table.groupby("SEQN")["PAXINTEN"].agg(["size", "max"]).query("size == 10080 and max < 32767").index
    )
    people = people[(age[people] >= 18).to_numpy() & people.isin(expected_days["participant"])]
    table = table[table["SEQN"].isin(people)].sort_values(["SEQN", "PAXN"])
    dims, n_rows = ("recording_day", "minute"), 7 * len(people)
    columns = {"counts_y": table["PAXINTEN"], "steps": table["PAXSTEP"]}
    columns["counts_x"] = columns["counts_z"] = table["PAXINTEN"] * np.nan
    labels = {
        "participant": people.astype(str).repeat(7),
        "visit": ["1"] * n_rows,
        "day": np.tile(np.arange(1, 8), len(people)),
        "date": np.zeros(n_rows, "M8[ns]"),
    }
    minutes = xr.Dataset(
        {name: (dims, column.to_numpy(float).reshape(-1, 1440)) for name, column in columns.items()},
        coords={name: (dims[0], np.asarray(values)) for name, values in labels.items()},
    )
    cut_points = {"sedentary": 0, "light": 100, "moderate": 2020, "vigorous": 5999}
    days, participants = score(minutes, {"wear.method": "nci", "intensity.cut_points": cut_points})

    assert len(people) > 500
    expected_people = pd.read_csv(data / "nhanes/expected/participants.csv.gz").drop(columns="weight")
    for ours, theirs in ((days, expected_days), (participants, expected_people)):
        theirs = theirs[theirs["participant"].isin(people)]
        np.testing.assert_allclose(ours[theirs.columns].astype(float), theirs, rtol=1e-12)


def test_freedson_bands_begin_at_their_bounds():
    counts = [0, 99, 100, 1951, 1952, 5724, 5725, 9498, 9499, 30000]
    day = score(from_counts(counts))[0].iloc[0]
    for band in ("sedentary", "light", "moderate", "vigorous", "very_vigorous"):
        assert (day[f"{band}_min"], day[f"{band}_pct"]) == (2, 20)
    assert (day["mvpa_min"], day["cpm"], day["weekday"]) == (6, sum(counts) / 10, "Monday")


def test_totals_cover_wear_minutes_only_and_give_both_magnitudes():
    vertical = np.r_[300, np.zeros(60), 500]
    day = score(from_counts(vertical, x=np.r_[400, np.full(60, 7), 0], z=np.r_[np.zeros(61), 1200]))[0].iloc[
        0
    ]
    assert day[["recorded_min", "wear_min", "counts", "counts_x", "steps"]].tolist() == [62, 2, 800, 400, 2]
    assert day["counts_vm"] == 500 + 1300
    assert day["counts_vm_of_totals"] == pytest.approx(np.linalg.norm([400, 800, 1200]))


def test_a_day_without_wear_has_no_ratios():
    day = score(from_counts(np.zeros(1440)))[0].iloc[0]
    assert day["wear_min"] == 0 and day[["cpm", "sedentary_pct"]].isna().all()


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("MMMMMMM...", 0),
        ("MMMMMMMM...", 8),
        ("MMM..MMMMM...", 10),
        ("M" * 10 + "..M..M...M", 16),
        ("MMM...MMMMMMM", 0),
    ],
)
def test_bouts(pattern, expected):
    counts = [3000 if minute == "M" else 500 for minute in pattern + "." * 10]
    assert score(from_counts(counts))[0]["mvpa_bout_min"].item() == expected


@pytest.mark.parametrize(
    ("wear_min", "reason"),
    [
        ([600, 600, 600, 600, 0], None),
        ([600, 600, 600, 599, 599], "too few valid days: 3 days of the 4 needed"),
        ([599, 10, 0, 0, 0], "no valid day: the best has 599 of the 600 wear minutes needed"),
    ],
)
def test_four_days_of_ten_hours(wear_min, reason):
    counts = np.concatenate([np.where(np.arange(1440) < minutes, 500, 0) for minutes in wear_min])
    person = score(from_counts(counts))[1].iloc[0]
    assert person["included"] == (reason is None) == (person["weight"] == 1)
    assert person["exclusion_reason"] == reason if reason else pd.isna(person["exclusion_reason"])


def test_a_persons_ratios_are_of_totals_over_valid_days():
    days = [
        np.r_[np.full(minutes, level), np.zeros(1440 - minutes)]
        for minutes, level in [(600, 3000), (1200, 300), (9, 9)]
    ]
    person = score(from_counts(np.concatenate(days)))[1].iloc[0]
    assert person[["wear_min", "cpm", "moderate_min"]].tolist() == [900, 1200, 300]
    assert person["moderate_pct"] == pytest.approx(100 / 3)


def test_cut_points_without_a_moderate_band_leave_mvpa_missing():
    minutes = from_counts([50, 900, 3000], x=4000)
    assert score(minutes, {"intensity.cut_points": {"low": 0, "high": 800}})[0]["mvpa_min"].isna().all()
    settings = {"intensity.cut_points": {"low": 0, "mvpa": 4100}, "intensity.axis": "vm"}
    assert score(minutes, settings)[0][["low_min", "mvpa_min"]].iloc[0].tolist() == [1, 2]
