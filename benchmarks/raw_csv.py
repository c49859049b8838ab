"""A synthetic week as ActiLife's raw CSV to results, beside pyarrow only reading it.

python benchmarks/raw_csv.py
"""

from pathlib import Path

from measuring import (
    Targets,
    Usage,
    fresh_run,
    in_own_process,
    main,
    mark_as_arrived,
    median_of,
    print_table,
    seconds_for,
)

RATE_HZ, N_DAYS = 80, 7
HEADER = [
    "------------ Data File Created By ActiGraph GT3X+ ActiLife v6.13.4 Firmware v1.7.2 "
    f"date format M/d/yyyy at {RATE_HZ} Hz  Filter Normal -----------",
    "Serial Number: SYN0000000000",
    "Start Time 00:00:00",
    "Start Date 4/8/2024",
    "Epoch Period (hh:mm:ss) 00:00:00",
    "Download Time 00:00:00",
    "Download Date 4/15/2024",
    "Current Memory Address: 0",
    "Current Battery Voltage: 4.1     Mode = 12",
    "-" * 50,
]


def write_export(path: Path, has_stamps: bool) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute
    import pyarrow.csv

    from cohortpa.synthetic.behavior import UNITS_PER_G, minute_library, plan_day

    rng = np.random.default_rng(0)
    library, _ = minute_library(rng, RATE_HZ)
    plan = np.concatenate([plan_day(rng, 15, 1) for _ in range(N_DAYS)]).reshape(-1, 60)
    offsets_ms = np.arange(3600 * RATE_HZ) * 1000 // RATE_HZ
    within_hour = pa.array([f"{ms // 60_000:02}:{ms // 1000 % 60:02}.{ms % 1000:03}" for ms in offsets_ms])
    names = ["Timestamp"] * has_stamps + [f"Accelerometer {axis}" for axis in "XYZ"]
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write("\r\n".join([*HEADER, ",".join(names), ""]).encode())
        for hour, activities in enumerate(plan):
            samples = library[activities, rng.integers(library.shape[1], size=60)].reshape(-1, 3)
            columns, text = list((samples.T / UNITS_PER_G).round(3)), pa.BufferOutputStream()
            if has_stamps:
                hour_text = f"4/{8 + hour // 24}/2024 {hour % 24:02}:"
                columns.insert(0, pyarrow.compute.binary_join_element_wise(hour_text, within_hour, ""))
            pyarrow.csv.write_csv(pa.table(columns, names), text, options)
            file.write(text.getvalue().to_pybytes().replace(b"\n", b"\r\n"))
    mark_as_arrived(path)


def time_pyarrow(path: Path) -> float:
    """Streaming, which is quicker than holding the table. Stamps stay text."""
    import pyarrow.csv

    options = pyarrow.csv.ReadOptions(skip_rows=len(HEADER), use_threads=False)
    types = pyarrow.csv.ConvertOptions(column_types={f"Accelerometer {axis}": "float64" for axis in "XYZ"})
    return seconds_for(lambda: sum(map(len, pyarrow.csv.open_csv(path, options, convert_options=types))))


def benchmark(folder: Path) -> Targets:
    file, rows, targets = folder / "1RAW.csv", [], {}

    def peer_run() -> Usage:
        usage = in_own_process(time_pyarrow, file)
        return usage._replace(wall_s=usage.output)

    for kind, has_stamps in (("without timestamps", False), ("with timestamps", True)):
        in_own_process(write_export, file, has_stamps)
        fresh_run(folder / "lake", file)  # fills numba's cache
        ours, peer = median_of(lambda: fresh_run(folder / "lake", file, "--workers", 1)), median_of(peer_run)
        ratio = ours.wall_s / peer.wall_s
        figures = f"{ours.wall_s:.1f} s", f"{peer.wall_s:.1f} s", f"{ratio:.2f}", f"{ours.peak_mb:.0f} MB"
        rows.append([f"{kind}, {file.stat().st_size / 1e9:.1f} GB", *figures])
        targets[f"{kind}: at most 1.5 times pyarrow"] = ratio <= 1.5
    print_table(["a week at 80 Hz", "to results", "pyarrow alone", "ratio", "peak memory"], *rows)
    return targets


if __name__ == "__main__":
    main(benchmark)
