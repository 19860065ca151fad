"""analysis.tdf_bin: one compressed block of peaks for each frame (TimsCompressionType 2)."""

import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import zstandard
from numpy.typing import NDArray

_HEADER = struct.Struct("<II")
LARGEST_FRAME_BYTES = 400_000_000


@dataclass(frozen=True)
class Peaks:
    scan: NDArray[np.int64]
    """Counted from 0."""
    tof_index: NDArray[np.int64]
    intensity: NDArray[np.int64]


def read_block(file: BinaryIO, offset: int, scans: int, peaks: int) -> Peaks:
    """`scans` and `peaks` are the database's counts. A block that disagrees with them raises ValueError."""
    if peaks == 0:
        return Peaks(*np.zeros((3, 0), np.int64))
    size = 4 * (scans + 2 * peaks)
    if not 0 < size <= LARGEST_FRAME_BYTES:
        raise ValueError(f"its {peaks} peaks are past the limit of {LARGEST_FRAME_BYTES / 1e6:g} MB for a frame")
    file.seek(offset)
    try:
        length, stated_scans = _HEADER.unpack(file.read(_HEADER.size))
        if stated_scans != scans or not _HEADER.size < length <= 2 * size + 1024:
            raise ValueError("its header contradicts analysis.tdf")
        data = zstandard.ZstdDecompressor().stream_reader(file.read(length - _HEADER.size)).read(size + 1)
    except (struct.error, zstandard.ZstdError) as error:
        raise ValueError("it cannot be decompressed") from error
    if len(data) != size:
        raise ValueError("its length contradicts analysis.tdf")
    # The lowest bytes of all words come first, then the next bytes, and so on.
    words = np.frombuffer(data, np.uint8).reshape(4, -1).T.copy().view("<u4").ravel().astype(np.int64)
    counts = np.append(words[1:scans] // 2, peaks - (words[1:scans] // 2).sum())
    if counts[-1] < 0:
        raise ValueError("its scans hold more peaks than the frame")
    running = np.concatenate(([0], np.cumsum(words[scans::2])))
    before_scan = np.repeat(running[np.cumsum(counts) - counts], counts)
    return Peaks(np.repeat(np.arange(scans), counts), running[1:] - before_scan - 1, words[scans + 1 :: 2])
