import pandas as pd
import pytest
from builders import LENIENT, write_gt3x

import cohortpa as pa
from cohortpa.readers.participants import read_participants

CLEAN = "id,sex,bmi,site\n007,f,21.5,01\nZoë 8,m,NA,02\n"


@pytest.fixture
def read(tmp_path):
    def table(content, id_column=None):
        (tmp_path / "people.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_participants(tmp_path / "people.csv", id_column)

    return table


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("21.5", '"21,5"'),
        CLEAN.replace("id", "SEQN").replace(",", " , ").replace("\n", ",\r\n"),
        "Enrolment list\n\n" + CLEAN.replace("ë", "e\u0308") + ",,,\n",
    ],
)
def test_every_form_gives_the_same_table(read, content):
    expected = {"participant": ["007", "Zoë 8"], "sex": ["f", "m"], "bmi": [21.5, None], "site": ["01", "02"]}
    pd.testing.assert_frame_equal(read(content), pd.DataFrame(expected))


def test_the_catalog_can_name_the_id_column(read):
    assert read("Subject,id\n007,1\n", "subject").to_dict("list") == {"participant": ["007"], "id": [1]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no column named participant, id, seqn"),
        (CLEAN + "007,m,30,01\n", "lines 2 and 4 are both for '007'"),
        (CLEAN + ",m,30,01\n", "line 4 has no participant"),
        (CLEAN.replace("21.5", "21,5"), "line 2 has 5 columns, not 4"),
        (CLEAN.replace("21.5", '"21,500"'), "decimals or thousands"),
        (CLEAN.replace("site", "Sex"), "two columns named 'sex'"),
        (CLEAN.encode("cp1252"), "line 3 is not UTF-8"),
        (CLEAN.replace(",01", ',"01'), "never closed"),
        (b"PK\x03\x04", "not a CSV file"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, cause):
    with pytest.raises(pa.InputError, match=rf"people\.csv: .*{cause}"):
        read(content)


def test_covariates_reach_every_view_and_unmatched_ids_are_listed(cli, tmp_path):
    for seed, name in enumerate(["007", "008", "009"]):
        write_gt3x(tmp_path / "study" / f"{name}.gt3x", seed=seed)
    people = tmp_path / "study/people.csv"
    people.write_text("ID,sex,weight\n007,f,61.5\n008,m,80\n9,m,70\n")
    run = cli("run", tmp_path / "study", "--lake", tmp_path / "lake", "--participants", people)
    assert run.code == 0
    assert "missing: 009. IDs are text" in run.err and "of the participants file: 9." in run.err

    people.unlink()  # the lake has its copy
    lake = pa.run(lake=tmp_path / "lake", settings={**LENIENT, "population.by": ["sex"]})
    assert lake.participants["weight"].tolist() == [1, 1, 1]
    assert lake.participants["covariate_weight"].tolist()[:2] == [61.5, 80]
    steps = lake.population.query("variable == 'steps'").set_index("sex")
    assert steps["n"].to_dict() == {"all": 3, "f": 1, "m": 1, "(missing)": 1}
    by_sex = lake.minutes["steps"].groupby("sex").sum(...)
    assert by_sex.to_series().to_dict() == steps.loc[["f", "m"], "mean"].to_dict()


def test_groups_spelled_two_ways_are_pointed_out(cli, tmp_path):
    write_gt3x(tmp_path / "in/a.gt3x")
    (tmp_path / "in/people.csv").write_text("id,sex\na,female\nb,Female\n")
    run = ["run", tmp_path / "in", "--lake", tmp_path / "lake"]
    assert cli(*run).code == 1  # not yet known to be the participants file
    call = cli(*run, "--participants", tmp_path / "in/people.csv", "--set", "population.by=sex")
    assert "'female' and 'Female' are separate groups" in call.err
    assert call.code == 0 and "0 refused" in call.err


def test_a_visit_column_is_matched_too(tmp_path):
    sources = [write_gt3x(tmp_path / f"007_{visit}.gt3x", seed=len(visit)) for visit in ("pre", "post")]
    (tmp_path / "people.csv").write_text("id,Visit,age\n007,pre,50\n007,post,52\n")
    settings = {"sources.id_pattern": r"(?P<participant>\d+)_(?P<visit>[a-z]+)"}
    lake = pa.run(sources, lake=tmp_path / "lake", participants=tmp_path / "people.csv", settings=settings)
    assert lake.participants.set_index("visit")["age"].to_dict() == {"post": 52, "pre": 50}


@pytest.mark.parametrize(("by", "message"), [("Sex", "Did you mean 'sex'"), ("arm", "label of the margins")])
def test_a_wrong_grouping_stops_before_any_work(tmp_path, by, message):
    (tmp_path / "people.csv").write_text("id,sex,arm\na,f,all\n")
    options = {"participants": tmp_path / "people.csv", "settings": {"population.by": by}}
    with pytest.raises(pa.CatalogError, match=message):
        pa.run(write_gt3x(tmp_path / "a.gt3x"), lake=tmp_path / "lake", **options)
    assert not (tmp_path / "lake").exists()
