"""A recording as an xarray Dataset, described in one way whether it comes from a file or a lake."""

from typing import Any

import numpy as np
import xarray as xr

from cohortpa.locations import Location, absolute, file_name
from cohortpa.measures.clock import with_sample_times
from cohortpa.readers.formats import open_recording
from cohortpa.readers.stream import Header, Quality
from cohortpa.units import AXES
from cohortpa.variables import attrs_of


def read(source: Location) -> xr.Dataset:
    """Read a .gt3x file or ActiLife's raw CSV into memory: `acceleration(time, axis)`, in g.

    Samples are held as the device's integers, 6 bytes each, and scaled when they are used.
    Raises `InputError` if the file cannot be used.
    """
    with open_recording(source) as stream:
        samples = np.concatenate(list(stream.blocks))
    stored = describe(stream.header, stream.quality, len(samples), file_name(absolute(source)))
    stored["acceleration"] = (("time", "axis"), samples, acceleration_attrs(stream.header))
    return with_sample_times(xr.decode_cf(stored))


def acceleration_attrs(header: Header) -> dict[str, Any]:
    return attrs_of("acceleration") | ({"scale_factor": header.g_per_unit} if header.dtype == "int16" else {})


def describe(header: Header, quality: Quality, n_samples: int, source_name: str) -> xr.Dataset:
    """Everything about a recording but its samples, encoded by the CF conventions."""
    gaps = quality.gaps or []
    bounds_s = np.array([(gap.start_s, gap.stop_s) for gap in gaps], np.int64).reshape(-1, 2)
    time_attrs = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return xr.Dataset(
        {
            "gap_bounds": (("gap", "bound"), bounds_s, attrs_of("gap_bounds") | time_attrs),
            "gap_kind": ("gap", np.array([gap.kind for gap in gaps], object), attrs_of("gap_kind")),
        },
        coords={"axis": ("axis", np.array(AXES, object), attrs_of("axis"))},
        attrs={
            "start": str(np.datetime64(header.start_ns, "ns").astype("datetime64[ms]")),
            "rate_hz": header.rate_hz,
            "n_samples": n_samples,
            "clock_to_local_s": header.clock_to_local_s,
            "source": source_name,
            "format": header.file_format,
            "serial": header.serial,
            "firmware": header.firmware,
            "notes": "; ".join(quality.remarks()),
        },
    )
