"""Whose recording each file is, and what becomes of files that claim the same person."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from pathlib import PurePath
from typing import Literal, NamedTuple

from cohortpa import locations
from cohortpa.catalog.model import Sources
from cohortpa.lake.index import Index, Recording, Source
from cohortpa.units import SECONDS_PER_DAY
from cohortpa.wording import first_few

DEFAULT_VISIT = "1"
Person = tuple[str, str]  # participant and visit

_ACTILIFE_TAIL = re.compile(r"(?: ?\(\d{4}-\d\d-\d\d\)(?:\d+sec)?)?(?:RAW)?$")
_TELL_APART = "Remove or rename one, or tell visits apart with sources.id_pattern"


@dataclass
class Claim:
    source: Source
    recording: Recording | None
    person: Person | None
    status: Literal["ok", "refused", "skipped"] = "ok"
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rivals: list[str] = field(default_factory=list)  # the files it copies or conflicts with

    def refuse(self, reason: str, rivals: list["Claim"]) -> None:
        self.status = "refused"
        self.reasons.append(reason)
        self.rivals += [rival.source.key for rival in rivals]


class Visit(NamedTuple):
    """A participant's visit: recordings that do not overlap, in order of time."""

    person: Person
    recordings: list[Recording]


def visits_of(claims: list[Claim]) -> list[Visit]:
    return [
        Visit(person, sorted((recording for _, recording in files), key=lambda each: each.local_start_s))
        for person, files in sorted(accepted_by_person(claims).items())
    ]


def accepted_by_person(claims: list[Claim]) -> dict[Person, list[tuple[Claim, Recording]]]:
    by_person = defaultdict(list)
    for claim, recording in _accepted(claims):
        if claim.person is not None:
            by_person[claim.person].append((claim, recording))
    return by_person


def _accepted(claims: list[Claim]) -> list[tuple[Claim, Recording]]:
    return [(claim, claim.recording) for claim in claims if claim.status == "ok" and claim.recording]


def identify(file_name: str, pattern: str | None) -> Person | None:
    """
    >>> identify("007 (2021-06-24)RAW.csv.gz", None)
    ('007', '1')
    >>> identify("site2_007_followup.gt3x", r"_(?P<participant>\\d+)_(?P<visit>[a-z]+)")
    ('007', 'followup')
    """
    name = unicodedata.normalize("NFC", file_name)  # macOS stores accents apart from their letters
    if pattern is None:
        stem = PurePath(re.sub(r"(?i)\.gz$", "", name)).stem
        return _ACTILIFE_TAIL.sub("", stem).strip() or stem, DEFAULT_VISIT
    found = re.search(pattern, name)
    if found is None or not found["participant"]:
        return None
    return found["participant"], found.groupdict().get("visit") or DEFAULT_VISIT


def settle_claims(index: Index, rule: Sources) -> list[Claim]:
    """A claim for each source. The outcome does not depend on the order in which files arrived."""
    claims = [_claim(source, index, rule.id_pattern) for _, source in sorted(index.sources.items())]
    for files in accepted_by_person(claims).values():
        _settle_person(files, rule.join_within_days)
    _warn_of_shared_content(claims)
    return claims


def _claim(source: Source, index: Index, id_pattern: str | None) -> Claim:
    person = None if source.is_clutter else identify(locations.file_name(source.key), id_pattern)
    if source.recording is None:
        return Claim(
            source, None, person, "skipped" if source.is_clutter else "refused", [source.problem or ""]
        )
    claim = Claim(source, index.recordings[source.recording], person)
    if person is None:
        claim.refuse(
            f"its name does not match sources.id_pattern, {id_pattern}. Rename it, or mend that.", []
        )
    return claim


def _settle_person(files: list[tuple[Claim, Recording]], join_within_days: int) -> None:
    # A .gt3x file comes before its CSV export, whose samples are rounded.
    files = sorted(files, key=lambda file: file[1].file_format != "gt3x")
    for (kept, original), (claim, recording) in combinations(files, 2):
        if kept.status == claim.status == "ok" and _is_copy(original, recording):
            claim.refuse(
                f"it is a duplicate of {kept.source.key}, which is used. Remove one of the two.", [kept]
            )
            kept.rivals.append(claim.source.key)

    files = sorted((file for file in files if file[0].status == "ok"), key=lambda file: file[1].local_start_s)
    for (first, earlier), (second, later) in combinations(files, 2):
        if later.local_start_s < earlier.local_stop_s:
            for claim, rival in ((first, second), (second, first)):
                claim.refuse(
                    f"it overlaps {rival.source.key}: the same participant, visit and time, but other data. "
                    f"{_TELL_APART}.",
                    [rival],
                )

    files = [file for file in files if file[0].status == "ok"]
    pauses_s = [later.local_start_s - earlier.local_stop_s for (_, earlier), (_, later) in pairwise(files)]
    pause_days = max(pauses_s, default=0) / SECONDS_PER_DAY
    for claim, _ in files if pauses_s else []:
        others = [other for other, _ in files if other is not claim]
        if pause_days > join_within_days:
            claim.refuse(
                f"it has the participant and visit of {_names(others)}, but {pause_days:,.0f} days apart. "
                f"{_TELL_APART}; if they are one visit, raise sources.join_within_days.",
                others,
            )
        else:
            claim.warnings.append(f"joined into one visit with {_names(others)}, which it does not overlap")


def _is_copy(original: Recording, other: Recording) -> bool:
    is_export = (
        original.file_format != other.file_format
        and original.serial != ""
        and (original.serial, original.rate_hz) == (other.serial, other.rate_hz)
        and (original.start_ns, original.n_samples) == (other.start_ns, other.n_samples)
    )
    return original.key == other.key or is_export


def _warn_of_shared_content(claims: list[Claim]) -> None:
    by_start: dict[tuple[str, int], list[tuple[Claim, Recording]]] = defaultdict(list)
    for claim, recording in _accepted(claims):
        by_start[recording.serial or recording.key, recording.start_ns].append((claim, recording))
    for files in by_start.values():
        for claim, recording in files if len(files) > 1 else []:
            twins = [other for other, theirs in files if other is not claim and _is_copy(recording, theirs)]
            if twins:
                claim.warnings.append(
                    f"the same recording as {_names(twins)}, under another ID; both count until one goes"
                )
                claim.rivals += [twin.source.key for twin in twins]


def _names(claims: list[Claim]) -> str:
    return first_few([claim.source.key for claim in claims], 3)
