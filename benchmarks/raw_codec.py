"""The lake's codec beside others, on the seconds of real recordings in which the device was awake.

    python benchmarks/raw_codec.py

It needs the reference data, at ../shared/data or in COHORTPA_DATA.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measuring import DATA, N_REPEATS, Targets, main, print_table, seconds_for
from numcodecs import Blosc, blosc

from cohortpa.lake.stores.raw import RAW_CHUNK_S
from cohortpa.lake.stores.shards import compress
from cohortpa.readers.formats import open_recording

RECORDINGS = {
    "30 Hz": "gt3x/day-with-gaps-30hz.gt3x",
    "waist, 90 Hz": "actilife/waist-90hz.gt3x",
    "wrist, 100 Hz": "actilife/wrist-100hz.gt3x",
}
# Each with the order of a chunk in memory, where F is axis by axis, and a chunk's seconds.
CODECS: dict[str, tuple[Callable[[Any], bytes], str, int]] = {
    "the lake's: LZ4, bit shuffle, axis by axis, an hour": (compress, "F", RAW_CHUNK_S),
    "in chunks of a minute": (compress, "F", 60),
    "sample by sample": (compress, "C", RAW_CHUNK_S),
    "byte shuffle": (Blosc("lz4", 5, Blosc.SHUFFLE).encode, "F", RAW_CHUNK_S),
    "Zstandard 3": (Blosc("zstd", 3, Blosc.BITSHUFFLE).encode, "F", RAW_CHUNK_S),
}


def awake_seconds(file: Path) -> Any:
    with open_recording(file) as stream:
        samples, rate_hz = np.concatenate(list(stream.blocks)), stream.header.rate_hz
    seconds = samples[: len(samples) // rate_hz * rate_hz].reshape(-1, rate_hz, 3)
    awake = seconds[np.ptp(seconds, axis=1).any(axis=1)]
    return awake[: len(awake) // 4 * 4]  # Blosc's bit shuffle passes over a length that 8 does not divide


def cost(seconds: Any, encode: Callable[[Any], bytes], order: str, chunk_s: int) -> tuple[float, float]:
    """The share of its size that is left, and the seconds that it takes."""
    starts = range(0, len(seconds), chunk_s)
    chunks = [seconds[start : start + chunk_s].reshape(-1, 3).copy(order) for start in starts]
    time_s = min(seconds_for(lambda: list(map(encode, chunks))) for _ in range(N_REPEATS))
    return sum(len(encode(chunk)) for chunk in chunks) / seconds.nbytes, time_s


def benchmark(_: Path) -> Targets:
    blosc.use_threads = False
    signals, rows = [awake_seconds(DATA / file) for file in RECORDINGS.values()], []
    for name, codec in CODECS.items():
        shares, times_s = zip(*(cost(seconds, *codec) for seconds in signals), strict=True)
        speed_mb_s = sum(seconds.nbytes for seconds in signals) / sum(times_s) / 1e6
        rows.append([name, *(f"{share:.2f}" for share in shares), f"{speed_mb_s:,.0f}"])
    print_table(["codec", *RECORDINGS, "MB/s"], *rows)
    return {}


if __name__ == "__main__":
    main(benchmark)
