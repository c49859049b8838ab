"""The Bland-Altman plot of a comparison."""

import math

import pandas as pd
from matplotlib.figure import Figure

from cohortpa.report.figures.drawing import PLAIN, add_legend, panels_of, style_of

_MOST_IN_LEGEND = 12


def bland_altman_figure(pairs: pd.DataFrame, overall: pd.DataFrame) -> Figure:
    """A panel for each row of `overall`, with that variable's pairs by their `group`."""
    figure, panels = panels_of(len(overall), 4.8, 3.6)
    groups, handles = list(dict.fromkeys(pairs["group"])), {}
    for panel, row in zip(panels, overall.itertuples(), strict=True):
        for group, own in pairs[pairs["variable"] == row.variable].groupby("group", sort=False):
            number = groups.index(group)
            handles[group] = panel.scatter(
                (own["ours"] + own["reference"]) / 2,
                own["ours"] - own["reference"],
                s=16,
                alpha=0.7,
                rasterized=len(own) > 5000,
                **style_of(number),
            )
        panel.axhline(row.bias, color="black", linewidth=1)
        title = f"{row.variable}: bias {row.bias:,.1f}"
        if not math.isnan(row.loa_low):
            title += f", limits {row.loa_low:,.1f} to {row.loa_high:,.1f}"
            for limit in (row.loa_low, row.loa_high):
                panel.axhline(limit, color="black", linewidth=1, linestyle="--")
        if not math.isnan(row.ci_low):
            panel.axhspan(row.ci_low, row.ci_high, color="0.9", zorder=0)
        panel.set_title(title, fontsize="medium", **PLAIN)
        panel.set(xlabel="mean of both", ylabel="ours minus reference")
        panel.locator_params(axis="x", nbins=5)
    if 1 < len(handles) <= _MOST_IN_LEGEND:
        add_legend(figure, handles)
    return figure
