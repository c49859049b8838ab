"""`--prefect` on Prefect's real temporary server."""

import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pandas as pd
from builders import LENIENT, write_gt3x

import cohortpa as pa


def run_with_prefect(tmp_path, *arguments, **variables):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    environment |= {"PREFECT_HOME": str(tmp_path / "prefect"), **variables}
    command = [sys.executable, "-m", "cohortpa", "run", *arguments, "--prefect"]
    return subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=400)


def test_the_flow_runs_the_same_stages(tmp_path):
    sources = [write_gt3x(tmp_path / f"in/{seed}.gt3x", seed=seed) for seed in range(2)]
    (tmp_path / "in/empty.gt3x").touch()
    settings = [part for key, value in LENIENT.items() for part in ("--set", f"{key}={value}")]
    done = run_with_prefect(tmp_path, "in", "--lake", "lake", *settings)
    assert (done.returncode, done.stdout) == (1, ""), done.stderr
    assert "empty.gt3x: it is empty" in done.stderr and "Traceback" not in done.stderr

    plain = pa.run(sources, lake=tmp_path / "plain", settings=LENIENT)
    for table in ("days", "population"):
        pd.testing.assert_frame_equal(getattr(pa.open_lake(tmp_path / "lake"), table), getattr(plain, table))
    with closing(sqlite3.connect(tmp_path / "prefect/prefect.db")) as database:
        assert database.execute("select state_name from flow_run").fetchall() == [("Completed",)]
    for stage in ("ingest", "identify", "count", "minutes", "score", "publish"):
        assert f"Task run '{stage}-" in done.stderr


def test_a_server_that_does_not_answer_is_named(tmp_path):
    write_gt3x(tmp_path / "a.gt3x")
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{reserved.getsockname()[1]}/api"
        done = run_with_prefect(tmp_path, "a.gt3x", "--lake", "lake", PREFECT_API_URL=url)
    assert done.returncode == 2 and f"no Prefect server answers at {url}" in done.stderr
    assert "Traceback" not in done.stderr
