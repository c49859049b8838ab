"""The manual's examples run, and it names every setting and column."""

import re
import shlex
from pathlib import Path

import pytest
from builders import write_gt3x

import cohortpa as pa
from cohortpa.catalog import Catalog, load_catalog

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def examples(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


@pytest.fixture
def study(cli, tmp_path, monkeypatch):
    """A folder in which the README's commands have been run."""
    monkeypatch.chdir(tmp_path)
    write_gt3x(tmp_path / "recordings/007.gt3x")
    (tmp_path / "people.csv").write_text("id,sex\n007,female\n")
    lines = "".join(examples("README.md", "sh")).splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("cohortpa ")]
    assert [cli(*command).code for command in commands] == [0] * 4
    return tmp_path


@pytest.mark.parametrize(
    ("name", "result"), [("README.md", "lake"), ("docs/running.md", "minutes"), ("docs/lake.md", "raw")]
)
def test_python_examples_run(study, name, result):
    names = {}
    exec("".join(examples(name, "python")), names)
    assert result in names


def test_the_catalog_example_loads(tmp_path):
    (tmp_path / "study.toml").write_text(*examples("docs/catalogs.md", "toml"))
    assert load_catalog(tmp_path / "study.toml").wear.window_min == 90


def test_every_catalog_key_is_documented():
    keys = {"extends"}
    for name, value in Catalog().model_dump().items():
        keys |= {f"{name}.{key}" for key in value} if isinstance(value, dict) else {name}
    key_table = page("docs/catalogs.md").partition("| cut points |")[0]
    assert set(re.findall(r"^\| `([\w.]+)`", key_table, re.MULTILINE)) == keys


def test_every_column_is_documented(cli, study):
    bands = "|".join(Catalog().intensity.lower_bounds)
    columns = set(cli("epochs", "recordings/007.gt3x").table)
    for table in ("minutes", "days", "participants", "population", "qc"):
        columns |= set(cli("export", "lake", table).table)
    columns = {re.sub(rf"^({bands})_(min|pct)$", r"<band>_\2", column) for column in columns}
    assert columns - set(re.findall("`(.+?)`", page("docs/tables.md"))) == {"sex"}


def test_every_public_name_is_documented():
    assert [name for name in pa.__all__ if name not in page("docs/running.md")] == []
