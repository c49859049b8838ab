import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cohortpa.stats.population import population_table


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "visit": "1",
            "included": rng.random(200) < 0.8,
            "sex": rng.choice(["f", "m"], 200),
            "site": rng.choice([2, 10, np.nan], 200),
            "steps": np.where(rng.random(200) < 0.1, np.nan, rng.gamma(4, 2000, 200)),
        }
    )


def test_every_group_and_margin_equals_scipy(people):
    table = population_table(people, ["steps"], ["sex", "site"], 0.9)
    assert len(table) == 3 * 4
    assert table["site"].unique().tolist() == ["all", "2", "10", "(missing)"]
    site = people["site"].map({2: "2", 10: "10"}).fillna("(missing)")
    for row in table.itertuples():
        chosen = ((people["sex"] == row.sex) | (row.sex == "all")) & (
            (site == row.site) | (row.site == "all")
        )
        values = people.loc[chosen & people["included"], "steps"].dropna()
        test = stats.ttest_1samp(values, 0)
        expected = [len(values), values.mean(), stats.sem(values), test.df, *test.confidence_interval(0.9)]
        np.testing.assert_allclose(row[4:], [*expected, *np.percentile(values, [25, 50, 75])])


def test_groups_of_one_and_of_none_have_no_interval():
    people = pd.DataFrame({"visit": "1", "included": [True, False], "sex": ["f", "m"], "steps": [5.0, 7.0]})
    table = population_table(people, ["steps"], ["sex"], 0.95).set_index("sex")
    assert table["n"].to_dict() == {"all": 1, "f": 1, "m": 0}
    assert table.loc["f", "mean"] == 5 and np.isnan(table.loc["m", "mean"])
    assert table[["se", "ci_low", "ci_high"]].isna().all(axis=None)


def test_visits_are_never_pooled_as_if_they_were_people(people):
    table = population_table(
        pd.concat([people, people.assign(visit="2")], ignore_index=True), ["steps"], [], 0.95
    )
    assert table["visit"].tolist() == ["1", "2"]
    assert set(table["se"]) == set(population_table(people, ["steps"], [], 0.95)["se"])
