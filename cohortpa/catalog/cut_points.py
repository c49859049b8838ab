"""Named cut points: each band's lower bound, in counts per minute of the vertical axis at the hip."""

from typing import NamedTuple


class CutPoints(NamedTuple):
    lower_bounds: dict[str, int]
    mvpa_from: str


NAMED_CUT_POINTS = {
    # Freedson, Melanson and Sirard 1998 (Med Sci Sports Exerc 30:777), with ActiLife's sedentary band.
    "freedson-1998": CutPoints(
        {"sedentary": 0, "light": 100, "moderate": 1952, "vigorous": 5725, "very_vigorous": 9499}, "moderate"
    ),
    # Tomkins-Lane et al. 2018, for people with limited mobility.
    "physical-performance": CutPoints({"pse": 0, "pl1": 100, "pl2": 350, "pl3": 800, "pmv": 2500}, "pmv"),
}
