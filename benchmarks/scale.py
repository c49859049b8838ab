"""How a lake's costs grow with the number of its recordings.

    python benchmarks/scale.py [--recordings 1500]

It makes lakes of that many and of ten times as many short synthetic recordings.
"""

import argparse
import os
import shutil
import statistics
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

from measuring import (
    Targets,
    Usage,
    cohortpa,
    in_own_process,
    main,
    mark_as_arrived,
    median_of,
    print_table,
    seconds_for,
)

LENGTH_S, RATE_HZ = 180, 30
LENIENT = ("--set", "valid.min_days=1", "--set", "valid.min_wear_min=1")


def write_files(folder: Path, numbers: list[int]) -> None:
    from cohortpa.synthetic.gt3x import write_short_recording

    for number in numbers:
        write_short_recording(path := folder / f"{number:06}.gt3x", LENGTH_S, seed=number, rate_hz=RATE_HZ)
        mark_as_arrived(path)


def time_queries(lake: Path, store: Path) -> dict[str, list[float]]:
    """Each side opens the dataset, selects one person by ID, and then loads that person's counts."""
    import numpy as np
    import xarray as xr

    import cohortpa as pa

    minutes = pa.open_lake(lake).minutes
    minutes.reset_index("participant").astype(np.float32).to_zarr(store, consolidated=True)
    person = minutes["participant"].to_numpy()[minutes.sizes["recording"] // 2]

    def ours() -> xr.Dataset:
        return pa.open_lake(lake).minutes.sel(participant=person)

    def peers() -> xr.Dataset:
        return xr.open_zarr(store).set_xindex("participant").sel(participant=person)

    assert ours()["counts_y"].equals(peers()["counts_y"])
    return {
        "open_s": [median_s(side) for side in (ours, peers)],
        "load_s": [median_s(lambda side=side: side()["counts_y"].to_numpy()) for side in (ours, peers)],
    }


def median_s(action: Callable[[], object]) -> float:
    return statistics.median(seconds_for(action) for _ in range(15))


def costs(folder: Path, n_recordings: int) -> dict[str, float]:
    sources, lake, later_numbers = folder / "in", folder / "lake", count(n_recordings)

    def run(*options: object) -> Usage:
        return cohortpa("run", sources, "--lake", lake, "--workers", 1, *LENIENT, *options)

    def add_one() -> Usage:
        in_own_process(write_files, sources, [next(later_numbers)])
        return run()

    in_own_process(write_files, sources, list(range(n_recordings)))
    os.sync()
    first = run()
    n_files = sum(len(names) for _, _, names in os.walk(lake))
    addition = median_of(add_one)
    times = in_own_process(time_queries, lake, folder / "one.zarr").output
    rescored = run("--set", "wear.method=choi")
    shutil.rmtree(folder)
    return {
        "first run, s": first.wall_s,
        "its peak memory, MB": first.peak_mb,
        "files in the lake": n_files,
        "adding one recording to the folder, s": addition.wall_s,
        "a new wear rule, s": rescored.wall_s,
        "opening `lake.minutes` and selecting one person, ms": 1000 * times["open_s"][0],
        "the same from one Zarr store, ms": 1000 * times["open_s"][1],
        "and loading that person's counts, ms": 1000 * times["load_s"][0],
        "the same from that store, ms": 1000 * times["load_s"][1],
    }


def benchmark(n_recordings: int, folder: Path) -> Targets:
    costs(folder / "warm", 2)  # fills numba's cache
    small, large = costs(folder / "small", n_recordings), costs(folder / "large", 10 * n_recordings)
    figures = {name: (small[name], large[name], large[name] / small[name]) for name in small}
    print_table(
        ["recordings", f"{n_recordings:,}", f"{10 * n_recordings:,}", "ratio"],
        *([name, *(f"{cost:,.{int(cost < 20)}f}" for cost in row)] for name, row in figures.items()),
    )
    first_s, peak_mb, _, adding_s, _, open_ms, peer_open_ms, load_ms, peer_load_ms = large.values()
    return {
        "time grows no faster than the count": first_s <= 10 * small["first run, s"],
        "memory grows no faster than the count": peak_mb <= 10 * small["its peak memory, MB"],
        "adding one recording takes under 15 s": adding_s < 15,
        "one person within 5 times one store": open_ms <= 5 * peer_open_ms and load_ms <= 5 * peer_load_ms,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--recordings", type=int, default=1500, help="in the smaller lake")
    main(partial(benchmark, parser.parse_args().recordings))
