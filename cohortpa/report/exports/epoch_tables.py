"""The `epochs` table, in parts that fit in memory."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cohortpa.measures.seconds import STEPS, Rows, first_epoch_s, sum_epochs, vector_magnitude
from cohortpa.variables import AXIS_COUNTS

_ROWS_PER_PART = 20_000


def epoch_parts(rows: Iterator[Rows], start_s: int, row_s: int, epoch_s: int) -> Iterator[pd.DataFrame]:
    """From blocks of rows of `row_s`, each with all of `EPOCH_VARIABLES`. There is at least one part."""
    next_s = first_epoch_s(start_s, epoch_s)
    held: list[np.ndarray] = []
    n_held = 0
    for epochs in sum_epochs(rows, start_s, epoch_s, row_s):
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
            **{name: pd.array(axis, "Int64") for name, axis in zip(AXIS_COUNTS, counts, strict=True)},
            "counts_vm": vector_magnitude(*counts),
            "steps": pd.array(epochs[:, STEPS], "Int64"),
        }
    )
