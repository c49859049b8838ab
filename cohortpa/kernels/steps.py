"""ActiLife's steps (Hoydick et al. 2024; John et al. 2018), from the crossings of `kernels.counts`.

The filtered vertical axis arms the detector at -4 or below and counts a step at +4 or above (1 with
the low-frequency extension). It can stay armed for hours, so no lead-in recovers that state.
Each second is therefore summarised on its own, as a row of `crossings`:

    INSIDE  steps that are armed and counted within the second
    FIRST   the threshold it reaches first: -1, +1, or 0 for neither
    LAST    the threshold it reaches last

and only the last threshold reached is handed from block to block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortpa.kernels.jit import compiled

INSIDE, FIRST, LAST = 0, 1, 2


@compiled
def steps_per_second(crossings: NDArray[Any], last_side: int) -> tuple[NDArray[np.int16], int]:
    """Return the steps, and the `last_side` to pass with the next block; the first block takes 0."""
    steps = np.empty(len(crossings), np.int16)
    for second in range(len(crossings)):
        completes_earlier_step = last_side == -1 and crossings[second, FIRST] == 1
        steps[second] = crossings[second, INSIDE] + completes_earlier_step
        if crossings[second, LAST] != 0:
            last_side = crossings[second, LAST]
    return steps, last_side
