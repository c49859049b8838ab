"""Programs written against a release keep working, and the lakes that it stored keep opening."""

import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from builders import LENIENT, epoch_counts, stepping, write_gt3x

import cohortpa as pa
from cohortpa import flows
from cohortpa.catalog.cut_points import NAMED_CUT_POINTS
from cohortpa.catalog.loading import _keys, shipped_catalogs
from cohortpa.cli.commands import app
from cohortpa.lake.manifest import FORMAT_VERSION
from cohortpa.report.lake_tables import TABLES

RELEASED = Path(__file__).with_name("released")
SERIES = re.compile(r"(fs|ft16)_(?!acc_x_(001|max)$)")  # the first column stands for the rest


def unpacked(version, folder):
    shutil.unpack_archive(RELEASED / f"lake-format-{version}.zip", folder)
    return folder


def python_names():
    members = {f"pa.{name}": getattr(pa, name) for name in pa.__all__}
    members |= {f"Lake.{name}": value for name, value in vars(pa.Lake).items() if not name.startswith("_")}
    members |= {f"plots.{name}": getattr(pa.plots, name) for name in pa.plots.__all__}
    members |= {f"flows.{name}": getattr(flows, name).fn for name in flows.__all__}
    for name, value in members.items():
        parameters = inspect.signature(value).parameters.values() if inspect.isfunction(value) else ()
        yield (
            name,
            [
                each.name if each.kind == each.KEYWORD_ONLY else f"{position}:{each.name}"
                for position, each in enumerate(parameters)
            ],
        )


def flags(command, name="cohortpa"):
    yield (
        name,
        [flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if "-" in flag],
    )
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {word}")


def interface(cli, folder):
    lake, settings = unpacked(1, folder / "lake"), LENIENT | {"name": "today", "features.phenotype": True}
    pa.run(lake=lake, settings=settings)
    return {
        **dict(python_names()),
        **dict(flags(typer.main.get_command(app))),
        "catalogs": list(shipped_catalogs()),
        "catalog keys": list(_keys()),
        "cut points": list(NAMED_CUT_POINTS),
        **{
            f"table {name}": [each for each in cli("export", lake, name).table if not SERIES.match(each)]
            for name in TABLES
        },
    }


def test_the_interface_is_the_released_one(cli, tmp_path):
    """Add to the list what you make public. Never take from it."""
    today = interface(cli, tmp_path)
    lines = (RELEASED / "interface.txt").read_text().splitlines()
    released = {owner.strip(): set(names.split()) for owner, names in (line.split("=") for line in lines)}
    assert {owner: set(names) for owner, names in today.items()} == released


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_lake_of_each_format_opens_whole_and_takes_more_files(cli, tmp_path, version):
    path = unpacked(version, tmp_path / "lake")
    assert cli("verify", path).code == 0
    lake, fresh = (
        pa.open_lake(path, catalog="signals"),
        pa.read(write_gt3x(tmp_path / "1.gt3x", stepping(300))),
    )
    np.testing.assert_array_equal(lake.raw("001")["acceleration"], stepping(300) / 256)
    np.testing.assert_array_equal(lake.epochs("001")["counts"], pa.counts(fresh, epoch_s=1))
    minutes = lake.minutes.compute()
    assert minutes["steps"].sel(participant="002").sum() == epoch_counts(3000)["steps"].sum()
    assert minutes["steps_omron"].sel(participant="001").sum() > 0
    assert np.isfinite(lake.trial("001")["acceleration"]).all()
    for name in TABLES:
        assert cli("export", path, name, "--catalog", "signals").code == 0

    before = pa.open_lake(path).days
    after = pa.run(write_gt3x(tmp_path / "003.gt3x"), lake=path, settings=LENIENT)
    assert after.participants["participant"].tolist() == ["001", "002", "003"]
    pd.testing.assert_frame_equal(after.days[: len(before)][before.columns], before)
