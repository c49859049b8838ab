"""The epochs of one recording, straight from its file and without a lake."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from cohortpa.measures.epoch_dataset import filter_name
from cohortpa.measures.seconds import SecondCounter, check_resummable, with_all_variables
from cohortpa.readers.epochs import EpochFile
from cohortpa.readers.stream import Quality, RawStream
from cohortpa.report.exports.epoch_tables import epoch_parts
from cohortpa.variables import EPOCH_VARIABLES


class Single(NamedTuple):
    parts: Iterator[pd.DataFrame]
    quality: Quality  # complete after the last part
    variables: Sequence[str]
    serial: str
    filter_name: str


def epochs_of(opened: RawStream | EpochFile, epoch_s: int, lfe: bool) -> Single:
    """Raises ValueError if a file's own epochs cannot give those that are asked for."""
    if isinstance(opened, RawStream):
        raw = opened.header
        counter = SecondCounter(raw.start_ns, raw.rate_hz, raw.g_per_unit, lfe=lfe)
        parts = epoch_parts(map(counter.feed, opened.blocks), counter.start_s, 1, epoch_s)
        return Single(parts, opened.quality, EPOCH_VARIABLES, raw.serial, filter_name(lfe))
    stream = next(opened.recordings)
    header = stream.header
    if header.calendar != "dates":
        raise ValueError("it has no dates. Run it into a lake, and export the minutes.")
    check_resummable(epoch_s, lfe, held_epoch_s=header.epoch_s, held_filter=filter_name(header.lfe))
    rows = (with_all_variables(block, opened.variables) for block in stream.blocks)
    parts = epoch_parts(rows, header.start_s, header.epoch_s, epoch_s)
    return Single(parts, stream.quality, opened.variables, header.serial, filter_name(header.lfe))
