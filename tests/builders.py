"""Synthetic inputs, written from the formats' specifications and sharing no code with the package."""

import struct
import zipfile
from functools import reduce
from operator import xor

import numpy as np
import pandas as pd

START = "2024-03-04 10:00:00"
LENIENT = {"valid.min_days": 1, "valid.min_wear_min": 1}


def unix_s(moment):
    return pd.Timestamp(moment).value // 10**9


def ticks(second):
    return (second + 62_135_596_800) * 10**7


def moving(n_seconds, rate_hz=30, seed=0):
    """Integer samples at 256 a g: swings of every size, with still stretches between."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(n_seconds * rate_hz) / rate_hz
    size_g = rng.choice([0, 0, 0.03, 0.1, 0.4, 3], n_seconds // 7 + 1).repeat(7 * rate_hz)[: len(time_s)]
    swing = np.sin(2 * np.pi * time_s[:, None] * rng.uniform(0.6, 2.2, 3)) + rng.normal(
        0, 0.2, (len(time_s), 3)
    )
    return np.rint(256 * ([0.1, -0.9, 0.3] + size_g[:, None] * swing)).astype(np.int16)


def record(kind, second, payload):
    body = struct.pack("<BBIH", 0x1E, kind, second, len(payload)) + payload
    return body + bytes([reduce(xor, body) ^ 0xFF])


def packed(samples):
    digits = "".join(f"{value & 0xFFF:03x}" for x, y, z in samples.tolist() for value in (y, x, z))
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def sample_records(samples, rate_hz=30, start=START, kind=26):
    return [
        record(kind, unix_s(start) + number, packed(second) if kind == 0 else second.astype("<i2").tobytes())
        for number, second in enumerate(samples.reshape(-1, rate_hz, 3))
    ]


def write_archive(path, log, n_seconds, rate_hz=30, start=START, info=None, member="log.bin", extra=None):
    fields = {
        "Serial Number": "TAS0000000001",
        "Firmware": "1.7.2",
        "Sample Rate": rate_hz,
        "Start Date": ticks(unix_s(start)),
        "Last Sample Time": ticks(unix_s(start) + n_seconds),
        "Acceleration Scale": "256.0",
    } | (info or {})
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(member), b"".join(log))
        lines = [f"{key}: {value}\r\n" for key, value in fields.items() if value is not None]
        archive.writestr(zipfile.ZipInfo("info.txt"), "".join(lines))
        for name, content in (extra or {}).items():
            archive.writestr(name, content)
    return path


def write_gt3x(path, samples=None, rate_hz=30, start=START, seed=0, info=None):
    samples = moving(300, rate_hz, seed) if samples is None else samples
    return write_archive(
        path, sample_records(samples, rate_hz, start), len(samples) // rate_hz, rate_hz, start, info
    )


def csv_text(samples_g, rate_hz=30, start=START, stamped=False, decimals=3):
    start = pd.Timestamp(start)
    lines = [
        "------------ Data File Created By ActiGraph GT3X+ ActiLife v6.13.4 Firmware v1.7.2 "
        f"date format M/d/yyyy at {rate_hz} Hz  Filter Normal -----------",
        "Serial Number: TAS0000000001",
        f"Start Time {start:%H:%M:%S}",
        f"Start Date {start.month}/{start.day}/{start.year}",
        "Epoch Period (hh:mm:ss) 00:00:00",
        "Download Time 12:00:00",
        "Download Date 12/31/2024",
        "Current Memory Address: 0",
        "Current Battery Voltage: 4.2     Mode = 12",
        "-" * 50,
        "Timestamp," * stamped + "Accelerometer X,Accelerometer Y,Accelerometer Z",
    ]
    for number, sample in enumerate(samples_g):
        moment = start + pd.Timedelta(seconds=number / rate_hz)
        stamp = f"{moment.month}/{moment.day}/{moment:%Y %H:%M:%S.%f}"[:-3] + "," if stamped else ""
        lines.append(stamp + ",".join(f"{value:.{decimals}f}" for value in sample))
    return "\n".join(lines) + "\n"
