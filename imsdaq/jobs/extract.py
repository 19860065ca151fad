"""`extract`."""

import math
from collections.abc import Sequence
from pathlib import Path

from imsdaq.analysis.extraction import Extracted, ExtractionOptions, TraceRows, extracted_from
from imsdaq.core.errors import InputError
from imsdaq.core.options import paths_of
from imsdaq.readers.ms.extraction import DEFAULT_PPM, LARGEST_PPM, FrameRange
from imsdaq.storage.atomic import require_free
from imsdaq.storage.table_files import write_table

_MOST_IONS = 1000


def extract(
    files: str | Path | Sequence[str | Path],
    *,
    mz: Sequence[float] = (),
    ppm: float | None = None,
    frames: Sequence[str | int] = (),
    axis: str | None = None,
    transmission: bool = False,
    hadamard: str | None = None,
    fourier: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Extracted:
    """Take ions' arrival-time traces from a mass spectrometer file.

    Each frame of one file is a field, and so is each of several files, unless `frames` says what to sum.

    Args:
        files (FILE): UIMF, mzML, a Bruker .d folder or a text trace; if several, one for each field.
        mz (X...): One m/z or several: 622.03 922.01.
        ppm (N): The window to either side of each m/z, by default 150.
        frames (RANGE...): The frames to sum into each field, such as "1-5" "6-10", or "all".
        axis (UNIT): The axis of a text trace without headings: ms, s, 1/K0, or a bin's length such as "0.12 ms".
        hadamard (BITS): Decode a multiplexed trace with this gate sequence, such as 0010111.
        fourier (SWEEP): Decode a Fourier trace with this sweep of the gates, such as "5 to 8005 Hz".
        out (TABLE): Write the traces table here, for `imsdaq analyze`.
    """
    paths = paths_of(files)
    ppm = DEFAULT_PPM if ppm is None else ppm
    if not paths or len(mz) > _MOST_IONS or not all(0 < each < math.inf for each in mz):
        raise InputError(f"Give a file, and with --mz at most {_MOST_IONS} values, each greater than zero.")
    if not 0 < ppm <= LARGEST_PPM:
        raise InputError(f"--ppm must be greater than zero and at most {LARGEST_PPM:g}.")
    ranges = FrameRange.parse_all([frames] if isinstance(frames, str) else frames)
    require_free(table := Path(out) if out else None, force=force, inputs=paths)
    extracted = extracted_from(paths, ExtractionOptions(mz, ppm, ranges, axis, transmission, hadamard, fourier, table))
    if table:
        write_table(table, TraceRows(extracted))
    return extracted
