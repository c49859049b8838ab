"""Which recordings count for whom, when several files claim the same person."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import Literal, NamedTuple

from cohortpa import locations
from cohortpa.catalog.model import Sources
from cohortpa.lake.index import Index, Recording, Source
from cohortpa.measures.local_time import ClockChanges
from cohortpa.pipeline.identify.names import (
    DEFAULT_VISIT,
    Person,
    original_of,
    person_in_name,
)
from cohortpa.units import SECONDS_PER_DAY
from cohortpa.wording import first_few

_MOST_TWINS_NAMED = 3
_MOST_FILES_OF_A_VISIT = 1000
_TELL_APART = "Remove or rename one, or tell visits apart with sources.id_pattern"


@dataclass
class Claim:
    source: Source
    recording: Recording | None
    person: Person | None
    status: Literal["ok", "refused", "skipped", "duplicate"] = "ok"
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rivals: list[str] = field(default_factory=list)  # the files it copies or conflicts with

    def refuse(self, reason: str, rivals: list["Claim"]) -> None:
        self.status = "refused"
        self.reasons.append(reason)
        self.rivals += [rival.source.key for rival in rivals]

    def give_way_to(self, kept: "Claim") -> None:
        self.status = "duplicate"
        self.reasons.append(f"it is a duplicate of {kept.source.key}, which is used.")
        self.rivals.append(kept.source.key)
        kept.rivals.append(self.source.key)


class Visit(NamedTuple):
    """A participant's visit: recordings that do not overlap, in order of time."""

    person: Person
    recordings: list[Recording]
    clock_changes: ClockChanges = ClockChanges()  # with any, the recordings' local time is the steady clock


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


def settle_claims(index: Index, rule: Sources) -> list[Claim]:
    """A claim for each recording, or file without one. The order in which files arrived does not matter."""
    by_content: dict[str | None, list[Recording]] = defaultdict(list)
    for recording in sorted(
        index.recordings.values(), key=lambda each: (each.participant or "", each.visit or "")
    ):
        by_content[recording.content].append(recording)
    claims = [
        claim
        for _, source in sorted(index.sources.items())
        for claim in _claims(source, by_content[source.content], rule.id_pattern)
    ]
    _drop_named_copies(claims)
    for files in accepted_by_person(claims).values():
        _settle_person(files, rule.join_within_days)
    _warn_of_shared_content(claims)
    return claims


def _claims(source: Source, recordings: list[Recording], id_pattern: str | None) -> Iterator[Claim]:
    by_name = None if source.is_clutter else person_in_name(locations.file_name(source.key), id_pattern)
    if not recordings:
        yield Claim(
            source, None, by_name, "skipped" if source.is_clutter else "refused", [source.problem or ""]
        )
    for recording in recordings:
        # What a table says of its people outranks its name.
        participant, visit = by_name or (None, DEFAULT_VISIT)
        participant = recording.participant or participant
        claim = Claim(source, recording, (participant, recording.visit or visit) if participant else None)
        if participant is None:
            claim.refuse(
                f"its name does not match sources.id_pattern, {id_pattern}. Rename it, or mend that.", []
            )
        yield claim


def _drop_named_copies(claims: list[Claim]) -> None:
    """`007 - Copy` with the very bytes of `007` is not another participant."""
    accepted = {(recording.key, claim.person): claim for claim, recording in _accepted(claims)}
    for claim, recording in list(_accepted(claims)):
        participant, visit = claim.person or ("", "")
        if (original := original_of(participant)) and (
            kept := accepted.get((recording.key, (original, visit)))
        ):
            claim.give_way_to(kept)


def _detail(recording: Recording) -> tuple[int, bool]:
    """Lowest for the form of a recording that says most: an export rounds samples, or lacks a header."""
    return recording.epoch_s or 0, recording.file_format not in ("gt3x", "agd")


def _settle_person(files: list[tuple[Claim, Recording]], join_within_days: int) -> None:
    if len(files) > _MOST_FILES_OF_A_VISIT:
        for claim, _ in files:
            claim.refuse(
                f"{len(files):,} files have its participant and visit. Check sources.id_pattern.", []
            )
        return
    files = sorted(files, key=lambda file: _detail(file[1]))
    for (kept, original), (claim, recording) in combinations(files, 2):
        if kept.status == claim.status == "ok" and _is_copy(original, recording):
            claim.give_way_to(kept)

    files = sorted((file for file in files if file[0].status == "ok"), key=lambda file: file[1].local_start_s)
    for (first, earlier), (second, later) in combinations(files, 2):
        # Without dates, two files cannot be told to follow one another.
        if later.local_start_s < earlier.local_stop_s or {earlier.calendar, later.calendar} != {"dates"}:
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
    """The same epochs in another file, or a device's recording in another form."""
    same_epochs = original.checksum is not None and all(
        getattr(original, name) == getattr(other, name)
        for name in ("checksum", "start_ns", "n_rows", "epoch_s")
    )
    if original.key == other.key or same_epochs:
        return True
    if original.serial == "" or original.serial != other.serial:
        return False
    if other.epoch_s is None:
        return original.file_format != other.file_format and all(
            getattr(original, name) == getattr(other, name) for name in ("rate_hz", "start_ns", "n_rows")
        )
    # ActiLife's epochs begin at the device's start time, which can lie before its first sample.
    shared_s = min(original.local_stop_s, other.local_stop_s) - max(
        original.local_start_s, other.local_start_s
    )
    is_same_time = shared_s > 0 and other.local_stop_s <= original.local_stop_s + 60
    return original.epoch_s != other.epoch_s and is_same_time


def _warn_of_shared_content(claims: list[Claim]) -> None:
    """Kinds of file are compared, not files, as thousands can share a device and a start."""
    by_start: dict[tuple[str, int], dict[object, list[tuple[Claim, Recording]]]] = defaultdict(dict)
    for claim, each in _accepted(claims):
        kind = (each.file_format, each.rate_hz, each.epoch_s, each.n_rows)
        by_start[each.serial or each.key, each.start_ns].setdefault(kind, []).append((claim, each))
    for kinds in by_start.values():
        for files in kinds.values() if sum(map(len, kinds.values())) > 1 else ():
            by_content = defaultdict(list)
            for claim, recording in files:
                by_content[recording.key if recording.checksum is None else recording.checksum].append(
                    (claim, recording)
                )
            others = [
                file for each in kinds.values() if each is not files for file in each[:_MOST_TWINS_NAMED]
            ]
            for copies in by_content.values():
                for claim, recording in copies:
                    candidates = (*copies[: _MOST_TWINS_NAMED + 1], *others)
                    twins = [
                        other
                        for other, theirs in candidates
                        if other is not claim and _is_copy(recording, theirs)
                    ]
                    _warn_of_twins(claim, twins)


def _warn_of_twins(claim: Claim, twins: list[Claim]) -> None:
    if twins:
        names = _names(twins[:_MOST_TWINS_NAMED])
        claim.warnings.append(f"the same recording as {names}, under another ID; both count until one goes")
        claim.rivals += [twin.source.key for twin in twins]


def _names(claims: list[Claim]) -> str:
    return first_few([claim.source.key for claim in claims], 3)
