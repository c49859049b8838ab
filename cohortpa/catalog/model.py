"""What a catalog may say. Each section decides one stage, so it can key that stage's results."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from cohortpa.catalog.cut_points import NAMED_CUT_POINTS
from cohortpa.units import MINUTES_PER_DAY
from cohortpa.wording import suggest

DEFAULT_CATALOG = "actilife"
# A band gives the columns <band>_min and <band>_pct, which these would collide with.
_RESERVED_BANDS = ("wear", "recorded", "mvpa_bout")

Axis = Literal["vertical", "vm"]


def _split_at_commas(value: Any) -> Any:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


class Section(BaseModel):
    # Strict, or `min_days = true` would be taken for 1.
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class Sources(Section):
    paths: list[str] = []
    id_pattern: str | None = None
    join_within_days: int = Field(default=30, ge=0)

    @field_validator("id_pattern")
    @classmethod
    def _check_pattern(cls, pattern: str | None) -> str | None:
        if pattern is None:
            return None
        try:
            groups = set(re.compile(pattern).groupindex)
        except re.error as error:
            raise ValueError(f"not a regular expression ({error}).") from None
        if "participant" not in groups or groups - {"participant", "visit"}:
            raise ValueError("give it a group (?P<participant>...), and at most one more, (?P<visit>...).")
        return pattern


class Participants(Section):
    file: str | None = None
    id_column: str | None = None


class Counts(Section):
    lfe: bool = False


class Wear(Section):
    method: Literal["troiano", "choi", "nci", "none"] = "troiano"
    window_min: int = Field(default=60, ge=1, le=MINUTES_PER_DAY)
    axis: Axis = "vertical"
    tolerance_min: int = Field(default=2, ge=0, le=MINUTES_PER_DAY)
    spike_max_counts: float = Field(default=100.0, ge=0)
    flank_min: int = Field(default=30, ge=0, le=MINUTES_PER_DAY)

    @model_validator(mode="before")
    @classmethod
    def _default_window(cls, given: Any) -> Any:
        is_choi = isinstance(given, dict) and given.get("method") == "choi"
        return {"window_min": 90, **given} if is_choi else given


class Valid(Section):
    min_wear_min: int = Field(default=600, ge=0, le=MINUTES_PER_DAY)
    min_days: int = Field(default=4, ge=1)


class Intensity(Section):
    cut_points: str | dict[str, float] = "freedson-1998"
    axis: Axis = "vertical"
    mvpa_from: str | None = None

    @property
    def lower_bounds(self) -> dict[str, float]:
        """Each band's lower bound in counts per minute, lowest first."""
        given = self.cut_points
        bounds = NAMED_CUT_POINTS[given].lower_bounds if isinstance(given, str) else given
        return dict(sorted(bounds.items(), key=lambda band: band[1]))

    @property
    def mvpa_band(self) -> str | None:
        """The lowest band that is moderate or above, if the cut points have one."""
        if self.mvpa_from is not None:
            return self.mvpa_from
        if isinstance(self.cut_points, str):
            return NAMED_CUT_POINTS[self.cut_points].mvpa_from
        return next((band for band in ("mvpa", "moderate") if band in self.cut_points), None)

    @field_validator("cut_points", mode="before")
    @classmethod
    def _check_cut_points(cls, given: Any) -> Any:
        if isinstance(given, str):
            if given not in NAMED_CUT_POINTS:
                raise ValueError(f"no cut points are named {given!r}. {suggest(given, NAMED_CUT_POINTS)}")
            return given
        if not isinstance(given, dict) or any(type(bound) not in (int, float) for bound in given.values()):
            raise ValueError("give a name, or a table of band = lower bound in counts per minute.")
        bounds = list(given.values())
        if not 2 <= len(set(bounds)) == len(bounds) <= 100 or 0 not in bounds:
            raise ValueError("give 2 to 100 bands with different lower bounds, the lowest being 0.")
        for band, bound in given.items():
            if not bound >= 0:
                raise ValueError(f"the lower bound of {band!r} must be 0 or more.")
            if not re.fullmatch(r"[a-z][a-z0-9_]*", band) or band in _RESERVED_BANDS:
                raise ValueError(
                    f"{band!r} cannot name a band: use lower-case letters, digits and _, "
                    f"and none of {', '.join(_RESERVED_BANDS)}."
                )
        return given

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        bands = list(self.lower_bounds)
        if self.mvpa_band is not None and self.mvpa_band not in bands[1:]:
            raise ValueError(f"MVPA cannot start at {self.mvpa_band!r}. {suggest(self.mvpa_band, bands[1:])}")
        if "mvpa" in bands and not bands[-1] == self.mvpa_band == "mvpa":
            raise ValueError("a band named 'mvpa' must be the highest, and the one where MVPA starts.")
        if self.axis == "vm" and isinstance(self.cut_points, str):
            raise ValueError(
                f"{self.cut_points!r} is for the vertical axis. For axis = 'vm', give cut_points as a table."
            )
        return self


class Bouts(Section):
    window_min: int = Field(default=10, ge=1, le=MINUTES_PER_DAY)
    tolerance_min: int = Field(default=2, ge=0)

    @model_validator(mode="after")
    def _check_tolerance(self) -> Self:
        if self.tolerance_min >= self.window_min:
            raise ValueError("tolerance_min must be less than window_min.")
        return self


class Population(Section):
    by: Annotated[list[str], BeforeValidator(_split_at_commas)] = []
    confidence: float = Field(default=0.95, gt=0, lt=1)


class Catalog(Section):
    name: str = Field(default=DEFAULT_CATALOG, min_length=1)
    description: str = ""
    sources: Sources = Sources()
    participants: Participants = Participants()
    counts: Counts = Counts()
    wear: Wear = Wear()
    valid: Valid = Valid()
    intensity: Intensity = Intensity()
    bouts: Bouts = Bouts()
    population: Population = Population()
