"""The files of other programs, and users' tables."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.inspection.summary import FileSummary, Subject
from imsdaq.readers import columns
from imsdaq.readers.autoccs.settings import read_settings
from imsdaq.readers.autoccs.tables import EXACT_MASS, IMS_FIELD, RUN_NAME
from imsdaq.readers.columns import PEAK_MZ
from imsdaq.readers.loggers.exports import MADGETECH_2_MARK, Export, NotALog, read_export
from imsdaq.readers.ms.opening import format_of, is_simulated_recording, open_mobility_file
from imsdaq.readers.ms.text_traces import AxisUnknown, TextTraces, trace_table
from imsdaq.readers.tables import Table, is_simulated, read_table
from imsdaq.readers.text import NotText
from imsdaq.readers.twim_tables import headless_layout, read_ion_list
from imsdaq.readers.twimextract import is_twimextract, read_twimextract
from imsdaq.readers.waters import EXTERN, MOB_CAL, file_in, is_extern, is_mob_cal, read_extern, read_mob_cal
from imsdaq.storage.wire_log import utc_text

_SHARED_COLUMNS = [each for each in vars(columns).values() if isinstance(each, columns.Column)]
_AUTOCCS_COLUMNS = [PEAK_MZ, IMS_FIELD, EXACT_MASS, RUN_NAME]
_IN_NO_LOG_OR_TRACE = [columns.ION, columns.MZ, columns.MASS, columns.K0, columns.CCS, *_AUTOCCS_COLUMNS]


def mass_spectra(subject: Subject) -> FileSummary | None:
    if (name := format_of(subject.path)) is None:
        return None
    file = open_mobility_file(subject.path, transmission=subject.transmission)
    facts = file.facts()
    return FileSummary.of(name, facts, facts.pop("warnings", ()), is_simulated_recording(file))


def waters_file(subject: Subject) -> FileSummary | None:
    if is_extern(file_in(subject.path, EXTERN)):
        acquisition = read_extern(subject.path)
        facts: dict[str, Any] = {**acquisition.settings, **acquisition.unusable, "bin_ms": acquisition.bin_ms}
        return FileSummary("Waters settings", facts | {"polarity": "negative" if acquisition.negative else "positive"})
    if not is_mob_cal(path := file_in(subject.path, MOB_CAL)):
        return None
    vendor = read_mob_cal(path)
    law = dict(zip(("coefficient", "exponent", "t0_ms"), vendor.power_law or (None,) * 3, strict=True))
    return FileSummary("Waters calibration", {"calibrants": len(vendor.mz), **law})


def twimextract(subject: Subject) -> FileSummary | None:
    if not is_twimextract(subject.path):
        return None
    traces = read_twimextract(subject.path)
    facts = {
        "rows": len(traces.axis),
        "axis": "bin" if traces.in_bins else "arrival_ms",
        "range": [float(traces.axis[0]), float(traces.axis[-1])],
        "total_intensity": {name: float(values.sum()) for name, values in traces.intensities.items()},
    }
    return FileSummary("TWIMExtract traces", facts)


def headless_ions(subject: Subject) -> FileSummary | None:
    if not headless_layout(subject.opening):
        return None
    ions = read_ion_list(subject.path)
    return FileSummary(f"{ions.layout} ions", _shape(ions.table) | ions.settings)


def autoccs_settings(subject: Subject) -> FileSummary | None:
    if "suffix_raw" not in subject.opening or not subject.opening.lstrip().startswith("<"):
        return None
    return FileSummary("AutoCCS settings", asdict(read_settings(subject.path)))


def madgetech_2(subject: Subject) -> FileSummary | None:
    return _log(read_export(subject.path)) if subject.opening.startswith(MADGETECH_2_MARK.lower()) else None


def rows_and_columns(subject: Subject) -> FileSummary | None:
    """A logger's export has dates, a trace has an axis and intensities, and what is left is a table."""
    path, table = subject.path, None
    if path.is_dir():
        return None
    try:
        table = read_table(path, _SHARED_COLUMNS + _AUTOCCS_COLUMNS)
    except NotText as error:
        remedy = "Export it as mzML, or as a text table in UTF-8."
        raise InputError(f"{path} is of no kind that imsdaq reads. {remedy}") from error
    except InputError as error:
        problem = error
    if not (table and any(each.rank(name) for each in _IN_NO_LOG_OR_TRACE for name in table.headings)):
        with suppress(NotALog):
            return _log(read_export(path))
        with suppress(InputError):
            return _traces(subject, table)
    if table is None:
        raise problem
    return FileSummary.of("table", _shape(table), table.warnings, is_simulated(table))


def _shape(table: Table) -> dict[str, Any]:
    return {"rows": len(table), "columns": table.headings}


def _traces(subject: Subject, headed: Table | None) -> FileSummary:
    try:
        traces = TextTraces(subject.path)
    except AxisUnknown as unknown:
        table = trace_table(subject.path)
        if headed or len(table.headings) != 2:
            raise
        facts = {"axis": None, "total_intensity": table.numbers_at(1).sum()}
        return FileSummary.of("traces", _shape(table) | facts, (Notice("axis-unknown", str(unknown)), *table.warnings))
    return FileSummary.of("traces", _shape(traces.table) | traces.facts(), traces.table.warnings, traces.simulated)


def _log(export: Export) -> FileSummary:
    timeline = export.timeline
    intervals_s = np.abs(np.diff(next(iter(timeline.shown_s.values()))))
    utc_s = timeline.utc_s(None, None) if timeline.offset_s is not None and not timeline.needs_order else None
    options = {"--time-zone": timeline.offset_s is None, "--date-order": timeline.needs_order}
    facts = {
        "format": export.format,
        "device": export.device or None,
        "serial_number": ", ".join(export.serial_numbers) or None,
        "readings": len(timeline.table),
        "first": timeline.text(0),
        "last": timeline.text(-1),
        "first_utc": None if utc_s is None else utc_text(round(utc_s.min())),
        "last_utc": None if utc_s is None else utc_text(round(utc_s.max())),
        "interval_s": round(float(np.median(intervals_s)), 3) if len(intervals_s) else None,
        "attach_needs": [option for option, needed in options.items() if needed],
        "channels": [
            {
                "column": each.index + 1,
                "heading": each.heading,
                "quantity": each.quantity,
                "readings": int(np.isfinite(each.values).sum()),
                "min": np.nanmin(each.values),
                "max": np.nanmax(each.values),
            }
            for each in export.channels
            if np.isfinite(each.values).any()
        ],
    }
    return FileSummary.of("logger export", facts, export.warnings, export.simulated)
