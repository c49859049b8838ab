"""The epochs of one recording, straight from its file and without a lake."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cohortpa.measures.seconds import STEPS, SecondCounter, first_epoch_s, sum_epochs, vector_magnitude
from cohortpa.readers.stream import RawStream
from cohortpa.variables import AXIS_COUNTS

_ROWS_PER_PART = 20_000


def epoch_tables(stream: RawStream, epoch_s: int, lfe: bool) -> Iterator[pd.DataFrame]:
    """The table in parts, at least one."""
    header = stream.header
    counter = SecondCounter(header.start_ns, header.rate_hz, header.g_per_unit, lfe=lfe)
    next_s = first_epoch_s(counter.start_s, epoch_s)
    held: list[np.ndarray] = []
    n_held = 0
    for epochs in sum_epochs(map(counter.feed, stream.blocks), counter.start_s, epoch_s):
        if n_held >= _ROWS_PER_PART:
            yield _table(np.concatenate(held), next_s, epoch_s)
            held, n_held, next_s = [], 0, next_s + n_held * epoch_s
        held.append(epochs)
        n_held += len(epochs)
    yield _table(np.concatenate(held), next_s, epoch_s)


def _table(epochs: np.ndarray, start_s: int, epoch_s: int) -> pd.DataFrame:
    counts = epochs[:, :STEPS].T
    return pd.DataFrame(
        {
            "time": (start_s + epoch_s * np.arange(len(epochs))).astype("M8[s]"),
            **dict(zip(AXIS_COUNTS, counts, strict=True)),
            "counts_vm": vector_magnitude(*counts),
            "steps": epochs[:, STEPS],
        }
    )
