import io
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

from cohortpa.cli import main

DATA = Path(os.environ.get("COHORTPA_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """Real files with outside answers, read in place."""
    if not DATA.is_dir():
        reason = f"the reference data are not at {DATA}; set COHORTPA_DATA to their folder"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return DATA


class Call(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.out), dtype={"participant": str, "visit": str})


@pytest.fixture
def cli(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["cohortpa", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Call(stop.value.code or 0, *capsys.readouterr())

    return call
