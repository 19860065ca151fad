"""What `inspect` says of the TWIM files that other programs write."""

from pathlib import Path
from typing import Any

from imsdaq.readers.text import opening_of
from imsdaq.readers.twim_tables import headless_layout, read_ion_list
from imsdaq.readers.twimextract import is_twimextract, read_twimextract
from imsdaq.readers.waters import EXTERN, MOB_CAL, file_in, is_extern, is_mob_cal, read_extern, read_mob_cal


def summarise_twim_file(path: Path) -> tuple[str, dict[str, Any]] | None:
    """The kind of file and its facts; None if it is none of these."""
    if is_extern(file_in(path, EXTERN)):
        acquisition = read_extern(path)
        facts: dict[str, Any] = {**acquisition.settings, **acquisition.unusable, "bin_ms": acquisition.bin_ms}
        return "Waters settings", facts | {"polarity": "negative" if acquisition.negative else "positive"}
    if is_mob_cal(file_in(path, MOB_CAL)):
        vendor = read_mob_cal(file_in(path, MOB_CAL))
        law = dict(zip(("coefficient", "exponent", "t0_ms"), vendor.power_law or (None,) * 3, strict=True))
        return "Waters calibration", {"calibrants": len(vendor.mz), **law}
    if is_twimextract(path):
        traces = read_twimextract(path)
        return "TWIMExtract traces", {
            "rows": len(traces.axis),
            "axis": "bin" if traces.in_bins else "arrival_ms",
            "range": [float(traces.axis[0]), float(traces.axis[-1])],
            "total_intensity": {name: float(values.sum()) for name, values in traces.intensities.items()},
        }
    if headless_layout(opening_of(path)):
        ions = read_ion_list(path)
        return f"{ions.layout} ions", {"rows": len(ions.table), "columns": ions.table.headings, **ions.settings}
    return None
