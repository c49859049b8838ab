"""Tables for Excel and Stata, and ActiLife's layout, read back by other software."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from builders import LENIENT, epoch_counts, write_agd

import cohortpa as pa
from cohortpa.report.exports import workbooks

FORMULAS = ["=1+1", "+A1", "@SUM(1)", "{=1}", "http://a.invalid", "007", "Zoë", "../up"]


@pytest.fixture(scope="module")
def lake_path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    pd.concat(epoch_counts(1500, seed).assign(id=name) for seed, name in enumerate(FORMULAS)).to_parquet(
        folder / "t.parquet"
    )
    pd.DataFrame({"id": FORMULAS[1:], "=age group": FORMULAS[:-1]}).to_csv(folder / "people.csv", index=False)
    pa.run(folder / "t.parquet", lake=folder / "lake", participants=folder / "people.csv", settings=LENIENT)
    return folder / "lake"


@pytest.mark.parametrize("table", ["days", "participants", "population", "qc", "minutes", "differences"])
@pytest.mark.parametrize("ending", ["xlsx", "dta"])
def test_excel_and_stata_hold_what_parquet_holds(cli, lake_path, tmp_path, table, ending):
    for name in ("a.parquet", f"a.{ending}"):
        assert cli("export", lake_path, table, "-o", tmp_path / name).code == 0
    expected = pd.read_parquet(tmp_path / "a.parquet")
    found = (
        pd.read_stata(tmp_path / "a.dta")
        if ending == "dta"
        else pd.read_excel(tmp_path / "a.xlsx", dtype=object, engine="calamine")
    )
    assert found.shape == expected.shape
    for name, (_, column) in zip(expected, found.items(), strict=True):
        if expected[name].dtype.kind in "bfiu":
            np.testing.assert_allclose(column.astype(float), expected[name].astype(float), rtol=1e-15)
        elif expected[name].dtype.kind == "M":
            assert pd.to_datetime(column).tolist() == expected[name].tolist()
        else:
            assert column.fillna("").tolist() == expected[name].astype("str").fillna("").tolist()


def test_text_never_becomes_a_formula_and_a_long_table_is_refused(cli, lake_path, tmp_path, monkeypatch):
    cli("export", lake_path, "participants", "-o", tmp_path / "a.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active for cell in row]
    assert {*FORMULAS, "=age group"} <= {cell.value for cell in cells}
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    monkeypatch.setattr(workbooks, "EXCEL_ROWS", 100)
    call = cli("export", lake_path, "minutes", "-o", tmp_path / "b.xlsx")
    assert call.code == 2 and "does not fit Excel" in call.err and not (tmp_path / "b.xlsx").exists()


def test_actilifes_layout_has_the_rows_of_its_own_export(cli, data, tmp_path):
    options = ("--epoch", 1, "--lfe", "--actilife", "-o", tmp_path / "ours.csv")
    assert cli("epochs", data / "actilife/waist-90hz.gt3x", *options).code == 0
    ours, theirs = tmp_path / "ours.csv", data / "actilife/waist-90hz-lfe-1s.csv"
    assert ours.read_text().splitlines()[1:5] == theirs.read_text().splitlines()[1:5]
    xr.testing.assert_equal(pa.read(ours), pa.read(theirs))
    assert pa.read(ours).attrs["filter"] == "lfe"


def test_a_lakes_recordings_go_out_in_actilifes_layout_and_come_back(cli, lake_path, tmp_path):
    assert cli("export", lake_path, "actilife", "-o", tmp_path / "out").code == 0
    assert len(list(tmp_path.rglob("*.csv"))) == len(list((tmp_path / "out").iterdir())) == len(FORMULAS)
    xr.testing.assert_equal(
        pa.read(tmp_path / "out/007 (2024-03-04)60sec.csv"), pa.open_lake(lake_path).epochs("007").compute()
    )
    call = cli("export", lake_path, "actilife", "--epoch", 10, "-o", tmp_path / "short")
    assert call.code == 1 and "cannot be made into epochs of 10 s" in call.err


def test_what_a_source_lacks_is_left_out_of_that_layout(cli, tmp_path):
    source = write_agd(
        tmp_path / "a.agd", epoch_counts(200, seed=3)[["counts_y"]].drop(pd.Timestamp("2024-03-04 10:07"))
    )
    cli("epochs", source, "--actilife", "-o", tmp_path / "a.csv")
    assert "Date,Time,Axis1\n" in (tmp_path / "a.csv").read_text()
    xr.testing.assert_equal(pa.read(tmp_path / "a.csv"), pa.read(source))
