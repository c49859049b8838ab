"""The constants of ActiGraph's published .gt3x specification.

A record of `log.bin` is a separator, its type, a 4-byte second, a 2-byte size, the payload and a checksum.
"""

SEPARATOR = 0x1E
HEADER_BYTES = 8
# Types of record.
PACKED_SAMPLES, EVENT, METADATA, PARAMETERS, WIDE_SAMPLES = 0, 3, 6, 21, 26
SLEEP_EVENT, WAKE_EVENT = 8, 9

# `info.txt` counts time in .NET ticks.
TICKS_PER_S = 10_000_000
TICKS_EPOCH_TO_1970_S = 62_135_596_800
