"""Put a log's seconds on an unbroken timeline, filling the gaps as ActiLife does."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortpa.errors import UnreadableError
from cohortpa.readers.gt3x.log import Log, Seconds
from cohortpa.readers.stream import MAX_RECORDING_DAYS, Gap, GapKind, Samples
from cohortpa.units import SECONDS_PER_DAY

# A record may come this many records too late and still find its place.
REORDER_RECORDS = 3600
# Losing more seconds than this to stamps that run backwards means that the clock was set back.
MAX_DROPPED_S = 2 * 3600
_FILL_BLOCK_S = 600
# Devices fall asleep when acceleration stays within 40 mg.
_STILL_RANGE_G = 0.04


class _Hole(NamedTuple):
    start_s: int
    usb_from_s: int
    stop_s: int
    range_before: int  # of the last second before it, in device units


class Timeline:
    def __init__(self, log: Log, rate_hz: int, last_sample_s: int | None) -> None:
        self._log = log
        self._rate_hz = rate_hz
        self._last_sample_s = last_sample_s
        self._holes: list[_Hole] = []
        self.n_repeated = 0
        self.start_s = 0  # known once the first block has been yielded

    def blocks(self) -> Iterator[Samples]:
        last_second, next_s = None, 0
        for stamps_s, samples in self._in_order():
            if last_second is None:
                self.start_s = next_s = int(stamps_s[0])
            self._check_length(self._last_sample_s or int(stamps_s[-1]))
            edges = [0, *(np.flatnonzero(np.diff(stamps_s) > 1) + 1), len(stamps_s)]
            for first, stop in pairwise(edges):
                if last_second is not None:
                    yield from self._fill(next_s, int(stamps_s[first]), last_second)
                yield samples[first:stop].reshape(-1, 3)
                last_second, next_s = samples[stop - 1], int(stamps_s[stop - 1]) + 1
        if last_second is not None and self._last_sample_s is not None:
            yield from self._fill(next_s, self._last_sample_s, last_second)

    def gaps(self, g_per_unit: float) -> list[Gap]:
        """The filled intervals with their causes, once all blocks have been read."""
        sleep_s, wake_s = sorted(self._log.sleep_s), sorted(self._log.wake_s)
        gaps = []
        for start_s, usb_from_s, stop_s, range_before in self._holes:
            if sleep_s or wake_s:
                # A wake event may come without its sleep event, and a second or two before the samples.
                slept = _first_within(sleep_s, start_s - 1, usb_from_s) is not None
                slept |= _first_within(wake_s, start_s + 1, usb_from_s + 1) is not None
            else:
                # Older firmware sleeps without logging it.
                slept = self._log.idle_sleep_enabled and range_before * g_per_unit <= _STILL_RANGE_G
            kind: GapKind = "idle_sleep" if slept else "missing"
            gaps += [Gap(start_s, usb_from_s, kind), Gap(usb_from_s, stop_s, "usb")]
        return [gap for gap in gaps if gap.stop_s > gap.start_s]

    def _in_order(self) -> Iterator[Seconds]:
        """Sort the seconds within a sliding window; of two with one stamp, the first stays."""
        held: Seconds | None = None
        released_s = -1
        for stamps_s, samples in self._log.seconds():
            if held is not None:
                stamps_s = np.concatenate([held.stamps_s, stamps_s])
                samples = np.concatenate([held.samples, samples])
            if stamps_s[0] <= released_s or np.any(np.diff(stamps_s) <= 0):
                unique_s, first_seen = np.unique(stamps_s, return_index=True)
                kept = first_seen[unique_s > released_s]
                self._count_repeated(len(stamps_s) - len(kept))
                stamps_s, samples = stamps_s[kept], samples[kept]
            held = Seconds(stamps_s[-REORDER_RECORDS:], samples[-REORDER_RECORDS:])
            if len(stamps_s) > REORDER_RECORDS:
                released_s = int(stamps_s[-REORDER_RECORDS - 1])
                yield Seconds(stamps_s[:-REORDER_RECORDS], samples[:-REORDER_RECORDS])
        if held is not None:
            yield held

    def _fill(self, start_s: int, stop_s: int, last_second: NDArray[np.int16]) -> Iterator[Samples]:
        """Repeat the last sample, except from a USB connection onwards, which is zeros."""
        if stop_s <= start_s:
            return
        self._log.usb_s.sort()
        usb_s = _first_within(self._log.usb_s, start_s - 1, stop_s)
        usb_from_s = stop_s if usb_s is None else max(usb_s, start_s)
        range_before = int(np.ptp(last_second.astype(np.int32), axis=0).max())
        self._holes.append(_Hole(start_s, usb_from_s, stop_s, range_before))
        for n_seconds, sample in (
            (usb_from_s - start_s, last_second[-1:]),
            (stop_s - usb_from_s, np.zeros((1, 3), np.int16)),
        ):
            filler = np.tile(np.tile(sample, (self._rate_hz, 1)).ravel(), min(n_seconds, _FILL_BLOCK_S))
            for done_s in range(0, n_seconds, _FILL_BLOCK_S):
                yield filler.reshape(-1, 3)[: (n_seconds - done_s) * self._rate_hz]

    def _count_repeated(self, n_seconds: int) -> None:
        self.n_repeated += n_seconds
        if self.n_repeated > MAX_DROPPED_S:
            raise UnreadableError(
                f"its clock runs backwards: over {MAX_DROPPED_S // 3600} hours of it repeat earlier times",
                "Export the part you need from ActiLife as a raw CSV",
            )

    def _check_length(self, stop_s: int) -> None:
        n_days = (stop_s - self.start_s) // SECONDS_PER_DAY
        if n_days > MAX_RECORDING_DAYS:
            raise UnreadableError(
                f"its stamps span {n_days:,} days, past the limit of {MAX_RECORDING_DAYS}",
                "Check the device's clock, and export the part you need from ActiLife as a raw CSV",
            )


def _first_within(sorted_s: list[int], start_s: int, stop_s: int) -> int | None:
    index = bisect_left(sorted_s, start_s)
    return sorted_s[index] if index < len(sorted_s) and sorted_s[index] < stop_s else None
