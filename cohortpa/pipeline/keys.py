"""What each stage's result depends on. Raise a version whenever its stage's output changes."""

from collections.abc import Iterable

from cohortpa.catalog import Catalog
from cohortpa.lake.index import key_of

READERS_VERSION = 1
COUNTS_VERSION = 1
MINUTES_VERSION = 1
SCORES_VERSION = 1


def recording_key(sha256: str) -> str:
    return key_of(READERS_VERSION, sha256)


def seconds_key(recording: str, catalog: Catalog) -> str:
    return key_of(COUNTS_VERSION, recording, catalog.counts.model_dump())


def minutes_key(person: tuple[str, str], seconds: Iterable[str]) -> str:
    return key_of(MINUTES_VERSION, person, list(seconds))


def scoring_rule(catalog: Catalog) -> str:
    # The bounds, not their name, so that a correction to a named set is noticed.
    intensity = catalog.intensity
    bands = [intensity.lower_bounds, intensity.axis, intensity.mvpa_band]
    return key_of(SCORES_VERSION, catalog.wear.model_dump(), bands, catalog.bouts.model_dump())


def scores_key(minutes: str, rule: str) -> str:
    return key_of(minutes, rule)
