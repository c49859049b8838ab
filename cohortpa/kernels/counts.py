"""ActiLife's activity counts and step-threshold crossings, in one pass over the samples.

The method is that of Neishabouri et al. 2022 (Sci Rep 12:11958) and Hoydick et al. 2024.
Where ActiLife's output departs from them we follow ActiLife: halves round away from zero, and
samples are not rounded before they are brought to 30 Hz.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortpa.kernels import xyz
from cohortpa.kernels.jit import compiled, inlined

# An edit to xyz.py must change this file too, or numba would keep stale code. A test checks it.
XYZ_SHA256 = "3625163e07c1"

# After this long the filters have forgotten how they were started.
LEAD_IN_S = 60

_NUMERATOR = (
    -0.009341062898525, -0.025470289659360, -0.004235264826105, 0.044152415456420,
    0.036493718347760, -0.011893961934740, -0.022917390623150, -0.006788163862310,
)  # fmt: skip
_DENOMINATOR = (
    1.0, -3.63367395910957, 5.03689812757486, -3.09612247819666,
    0.50620507633883, 0.32421701566682, -0.15685485875559, 0.01949130205890,
)  # fmt: skip
_COUNTS_PER_G = (3 / 4096) / (2.6 / 256) * 237.5

# Tripling the rate puts two zeros after each sample. The low-pass filter's output 0, 1 or 2 places
# after a sample is then gain * sample + decay * (its output just before the sample).
_POLE = (6 - math.pi) / (6 + math.pi)
_FEED = 3 * math.pi / (math.pi + 6)
_LOW_PASS_GAIN = np.array([_FEED, _FEED * (1 + _POLE), _FEED * (1 + _POLE) * _POLE])
_LOW_PASS_DECAY = np.array([_POLE, _POLE**2, _POLE**3])


class CountFilter:
    """Turns consecutive blocks of whole seconds into 1-second counts, keeping the filters' state."""

    def __init__(self, rate_hz: int, *, g_per_unit: float = 1.0, lfe: bool = False) -> None:
        self._rate_hz = rate_hz
        self._lfe = bool(lfe)
        only_decimate = rate_hz % 30 == 0
        self._gain = g_per_unit * (np.ones(3) if only_decimate else _LOW_PASS_GAIN)
        self._decay = np.zeros(3) if only_decimate else _LOW_PASS_DECAY
        self._state: NDArray[np.float64] | None = None

    def feed(self, samples: NDArray[Any]) -> tuple[NDArray[np.int16], NDArray[np.int8]]:
        """Return counts (second, axis) and crossings (second, 3) for finite samples (time, xyz).

        `kernels.steps` describes the crossings and turns them into steps.
        """
        if samples.shape[1:] != (3,) or len(samples) % self._rate_hz or self._rate_hz % 10:
            raise ValueError(f"{samples.shape} is not whole seconds of three axes at {self._rate_hz} Hz")
        n_seconds = len(samples) // self._rate_hz
        counts = np.empty((n_seconds, 3), np.int16)
        crossings = np.empty((n_seconds, 3), np.int8)
        if n_seconds == 0:
            return counts, crossings
        if samples.dtype != np.int16:
            samples = samples.astype(np.float64, copy=False)
        if self._state is None:
            self._state = _initial_state(samples[0] * self._gain[0])
        # One memory layout and one writability mean one compiled version for each dtype.
        flat = np.ascontiguousarray(samples).reshape(-1).view()
        flat.flags.writeable = False
        _filter_seconds(
            flat, self._rate_hz, self._lfe, self._gain, self._decay, self._state, counts, crossings
        )
        return counts, crossings


def _initial_state(first_g: NDArray[np.float64]) -> NDArray[np.float64]:
    """Eight `Xyz`: the band-pass's delays had it always seen this value, and the low-pass at rest."""
    rounded_g = np.trunc(first_g * 1000 + np.copysign(0.5, first_g)) / 1000
    numerator, denominator = np.array(_NUMERATOR), np.array(_DENOMINATOR)
    terms = numerator - denominator * numerator.sum() / denominator.sum()
    delays_per_g = np.cumsum(terms[:0:-1])[::-1]
    return np.outer(np.append(delays_per_g, 0.0), np.append(rounded_g, 0.0)).reshape(-1)


@inlined
def _to_milli_g(value_g: Any) -> Any:
    return xyz.truncate(value_g * 1000.0 + xyz.copy_sign(0.5, value_g)) / 1000.0


@inlined
def _band_pass(x: Any, z: Any) -> tuple[Any, Any]:
    """Filter one value (transposed direct form II); return it in counts, with the new delays."""
    b, a = _NUMERATOR, _DENOMINATOR
    y = z[0] + b[0] * x
    return y * _COUNTS_PER_G, (
        z[1] + b[1] * x - a[1] * y,
        z[2] + b[2] * x - a[2] * y,
        z[3] + b[3] * x - a[3] * y,
        z[4] + b[4] * x - a[4] * y,
        z[5] + b[5] * x - a[5] * y,
        z[6] + b[6] * x - a[6] * y,
        b[7] * x - a[7] * y,
    )


@inlined
def _level(filtered: Any, dead_band_loss: float) -> Any:
    size = xyz.absolute(filtered)
    level = xyz.truncate(xyz.if_below(size, 128.0, size, 128.0))
    lowered = level - dead_band_loss
    return xyz.if_below(level, 4.0, xyz.if_below(lowered, 0.0, 0.0, lowered), level)


@inlined
def _flushed(state: Any) -> Any:
    # Fed zeros, a filter decays into subnormal numbers, on which processors crawl.
    return xyz.if_below(xyz.absolute(state), 1e-100, 0.0, state)


@compiled
def _filter_seconds(
    samples: NDArray[Any],
    rate_hz: int,
    lfe: bool,
    gain: NDArray[np.float64],
    decay: NDArray[np.float64],
    state: NDArray[np.float64],
    counts: NDArray[np.int16],
    crossings: NDArray[np.int8],
) -> None:
    # One second at each step of the method: the processor overlaps short loops better than one long one.
    values = np.zeros(3 * rate_hz + 1)  # the last sample's padding lane reads one further
    low_passed = np.empty(xyz.WIDTH * rate_hz)
    rounded_g = np.empty(xyz.WIDTH * 30)
    picked, phase = np.divmod(np.arange(30) * (rate_hz // 10), 3)
    tick_gain, tick_decay, carry_gain, carry_decay = gain[phase], decay[phase], gain[2], decay[2]
    step_threshold = dead_band_loss = 1.0 if lfe else 4.0
    z = (
        xyz.load(state, 0), xyz.load(state, 4), xyz.load(state, 8), xyz.load(state, 12),
        xyz.load(state, 16), xyz.load(state, 20), xyz.load(state, 24),
    )  # fmt: skip
    low_pass = xyz.load(state, 28)

    for second in range(len(counts)):
        block = samples[3 * rate_hz * second : 3 * rate_hz * (second + 1)]
        for i in range(3 * rate_hz):
            values[i] = block[i]
        for sample in range(rate_hz):
            xyz.store(low_passed, xyz.WIDTH * sample, low_pass)
            low_pass = carry_gain * xyz.load(values, 3 * sample) + carry_decay * low_pass
        for tick in range(30):
            sample = picked[tick]
            value_g = tick_gain[tick] * xyz.load(values, 3 * sample)
            value_g = value_g + tick_decay[tick] * xyz.load(low_passed, xyz.WIDTH * sample)
            xyz.store(rounded_g, xyz.WIDTH * tick, _to_milli_g(value_g))

        total = xyz.on_all_axes(0.0)
        above = below = 0
        for tenth in range(10):
            levels = xyz.on_all_axes(0.5)  # keeps a whole third from rounding down
            for tick in range(3):
                filtered, z = _band_pass(xyz.load(rounded_g, xyz.WIDTH * (3 * tenth + tick)), z)
                levels = levels + _level(filtered, dead_band_loss)
                vertical = xyz.component(filtered, 1)
                above = 2 * above + (vertical >= step_threshold)
                below = 2 * below + (vertical <= -step_threshold)
            total = total + xyz.truncate(levels * (1 / 3))
        for axis in range(3):
            counts[second, axis] = xyz.component(total, axis)
        crossings[second, 0], crossings[second, 1], crossings[second, 2] = _summarize(above, below)
        z = (
            _flushed(z[0]), _flushed(z[1]), _flushed(z[2]), _flushed(z[3]),
            _flushed(z[4]), _flushed(z[5]), _flushed(z[6]),
        )  # fmt: skip
        low_pass = _flushed(low_pass)

    for row in range(7):
        xyz.store(state, xyz.WIDTH * row, z[row])
    xyz.store(state, 28, low_pass)


@inlined
def _summarize(above: int, below: int) -> tuple[int, int, int]:
    """One second's crossings, from a bit for each of its values; the latest is the lowest bit."""
    either = above | below
    if either == 0:
        return 0, 0, 0
    # Adding 1 just before each value above carries back through the quiet ones, to the last that was not.
    rises = (~either + (above << 1)) & below
    n_rises = 0
    while rises:
        rises &= rises - 1
        n_rises += 1
    return n_rises, 1 if above > below else -1, 1 if above & either & -either else -1
