"""How groups differ in moving between bands."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from cohortpa.report.figures.drawing import PLAIN, panels_of


def change_point_figure(differences: Mapping[str, NDArray[np.float64]], bands: Sequence[str]) -> Figure:
    """A panel for each title, with its differences (from, to)."""
    figure, panels = panels_of(len(differences), 4.6, 4.3)
    for panel, (title, values) in zip(panels, differences.items(), strict=True):
        # Staying sedentary differs by hours, and would leave all other cells white.
        limit = float(np.abs(values.ravel()[1:]).max()) or 1.0
        panel.imshow(values, cmap="PuOr_r", vmin=-limit, vmax=limit)
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 * limit else "black"
            panel.text(column, row, f"{value:+.1f}", ha="center", va="center", color=colour)
        panel.set_xticks(range(len(bands)), bands)
        panel.set_yticks(range(len(bands)), bands)
        panel.set(xlabel="to", ylabel="from")
        panel.set_title(title, wrap=True, fontsize="medium", **PLAIN)
    figure.suptitle("Change points a day: difference of medians")
    return figure
