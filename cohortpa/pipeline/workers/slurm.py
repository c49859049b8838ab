"""A Dask cluster of Slurm jobs that grows and shrinks with the work, through dask-jobqueue."""

import shutil
import subprocess
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cohortpa import text
from cohortpa.errors import CohortpaError, UnreadableError

_LOOPBACK = "127.0.0.1:0"


@dataclass(frozen=True)
class Jobs:
    file: str
    max_jobs: int
    max_wait_min: float
    options: dict[str, Any]  # for SLURMCluster


def read_slurm_file(file: str) -> Jobs:
    try:
        options = tomllib.loads(text.decode(Path(file).expanduser().read_bytes()))
    except (OSError, UnreadableError, tomllib.TOMLDecodeError) as error:
        raise CohortpaError(
            f"the Slurm file {file} cannot be read ({error}). Mend it, or its path."
        ) from None
    max_jobs, max_wait_min = options.pop("max_jobs", None), options.pop("max_wait_min", 60)
    if type(max_jobs) is not int or max_jobs < 1 or type(max_wait_min) not in (int, float):
        raise CohortpaError(
            f"the Slurm file {file} needs max_jobs, a whole number, and any max_wait_min as a number."
        )
    scheduler = {"dashboard_address": _LOOPBACK, **options.get("scheduler_options", {})}
    if host := options.pop("scheduler_host", None):
        scheduler["host"] = host
    # Whoever reaches a Dask scheduler can run code as its owner, so no network is chosen by default.
    if "interface" not in options and scheduler.keys().isdisjoint(("host", "interface")):
        raise CohortpaError(
            f"the Slurm file {file} does not say how the jobs reach this machine. "
            'Give the cluster\'s own network as interface = "ib0", or an address on it as scheduler_host.'
        )
    worker_arguments = ["--dashboard-address", _LOOPBACK, *options.get("worker_extra_args", [])]
    options |= {"scheduler_options": scheduler, "worker_extra_args": worker_arguments}
    return Jobs(file, max_jobs, max_wait_min, options)


@contextmanager
def slurm_cluster(jobs: Jobs) -> Iterator[Any]:
    """No job is submitted until there is work."""
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise CohortpaError(
            "Slurm needs the package dask-jobqueue. Install cohortpa's extra `slurm`."
        ) from None
    if shutil.which("sbatch") is None:
        raise CohortpaError(
            "there is no sbatch here. Run this on a machine from which jobs can be submitted."
        )
    try:
        cluster = SLURMCluster(**jobs.options)
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        raise CohortpaError(f"the Slurm file {jobs.file} does not suit dask-jobqueue: {error}") from None
    with cluster:
        # Adaptive scaling would only log a refusal, and try again for ever.
        trial = subprocess.run(
            ["sbatch", "--test-only"], input=cluster.job_script(), capture_output=True, text=True
        )
        if trial.returncode:
            raise CohortpaError(
                f"Slurm refuses the jobs of {jobs.file}: {' '.join(trial.stderr.split())}. Mend that file."
            )
        # A job may have queued for long, so it is not given up in the pause between two stages.
        cluster.adapt(minimum_jobs=0, maximum_jobs=jobs.max_jobs, interval="1s", wait_count=30)
        yield cluster
