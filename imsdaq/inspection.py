"""What `inspect` says of each kind of file. The function for each kind gives None for a file of another."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from imsdaq.acquisition.setup import BenchSetup
from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import SIMULATED_NOTICE, Notice, in_order, told
from imsdaq.readers import columns
from imsdaq.readers.autoccs.settings import read_settings
from imsdaq.readers.autoccs.tables import EXACT_MASS, IMS_FIELD, RUN_NAME
from imsdaq.readers.columns import PEAK_MZ
from imsdaq.readers.loggers.exports import MADGETECH_2_MARK, Export, NotALog, read_export
from imsdaq.readers.ms.opening import format_of, is_simulated_recording, open_mobility_file
from imsdaq.readers.ms.text_traces import AxisUnknown, TextTraces, trace_table
from imsdaq.readers.tables import Table, is_simulated, read_table
from imsdaq.readers.text import NotText, opening_of
from imsdaq.readers.twim_summaries import summarise_twim_file
from imsdaq.sequences.method import parse_method
from imsdaq.settings.campaign import parse_campaign
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.calibration_file import read_calibration
from imsdaq.storage.campaign_file import read_campaign
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq.storage.journal import JournalReader
from imsdaq.storage.records import Ending, Header, StepRecord, ranges_of
from imsdaq.storage.run import read_run
from imsdaq.storage.saved_json import IN_A_FOLDER, saved_in, saved_kind
from imsdaq.storage.validation_file import read_validation
from imsdaq.storage.wire_log import utc_text

_SAVED: dict[str, Callable[[Path], Any]] = {
    "calibration": read_calibration,
    "campaign": read_campaign,
    "validation": read_validation,
}
_WIRE_LINE = re.compile(r"(\d{4}-\d\d-\d\d[tT][\d:.+]+)\t([^\t]+)\t([<>!])\t")
_SHARED_COLUMNS = [each for each in vars(columns).values() if isinstance(each, columns.Column)]
_AUTOCCS_COLUMNS = [PEAK_MZ, IMS_FIELD, EXACT_MASS, RUN_NAME]
_IN_NO_LOG_OR_TRACE = [columns.ION, columns.MZ, columns.MASS, columns.K0, columns.CCS, *_AUTOCCS_COLUMNS]


@dataclass(frozen=True)
class Subject:
    path: Path
    transmission: bool = False

    @cached_property
    def opening(self) -> str:
        """How its text begins, in lower case; empty for a folder or a binary file."""
        return opening_of(self.path)


@dataclass(frozen=True)
class FileSummary:
    kind: str
    facts: dict[str, Any]
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, kind: str, facts: dict[str, Any], warnings: Iterable[str] = (), simulated: bool = False) -> Self:
        return cls(kind, facts, in_order([SIMULATED_NOTICE, *warnings] if simulated else warnings))

    def document(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.facts, **told(self.warnings)}


def run(subject: Subject) -> FileSummary | None:
    if not is_hdf5(subject.path):
        return None
    stored = read_run(subject.path, with_data=False)
    summary = stored.summary()
    facts = {
        **_header_facts(stored.header),
        **{key: value for key, value in summary.document().items() if key not in ("warnings", "notices", "path")},
        "duration_s": stored.last_time_s - stored.header.started_s,
        "conditions": ranges_of(stored.conditions),
        "incidents": [each.model_dump(exclude={"kind"}) for each in stored.incidents],
        "attached": [each.model_dump(include={"source", "sha256", "details"}) for each in stored.attachments],
    }
    return FileSummary("run", facts, summary.warnings)


def journal(subject: Subject) -> FileSummary | None:
    """Only read, so a run that is still going on is not disturbed."""
    path = subject.path
    if not (path.is_file() and ".journal" in path.suffixes):
        return None
    reader, steps, status = JournalReader(path), set(), "incomplete"
    records = iter(reader)
    if not isinstance(header := next(records, None), Header):
        raise InputError(f"{path} ends before its first record, so nothing had been measured.")
    for record in records:
        if isinstance(record, StepRecord):
            steps.add(record.step)
        if isinstance(record, StepRecord | Ending):
            status = record.status if isinstance(record, Ending) else "incomplete"
    facts = {"status": status, "steps": len(steps), "planned_steps": header.planned_steps}
    facts |= {"unread_bytes": reader.unread_bytes}
    advice = f"Unless the run is still going on, `imsdaq recover {typed_path(path.with_suffix(''))}` builds its file."
    warnings = [Notice("run-unfinished", advice, gravity="remark")]
    if reader.damaged_inside:
        warnings.append(Notice("journal-damaged", f"{path} is damaged inside.", gravity="gap"))
    return FileSummary.of("journal", _header_facts(header) | facts, warnings, header.simulated)


def saved_result(subject: Subject) -> FileSummary | None:
    """A calibration, campaign or validation, or the folder of one."""
    inside = saved_in(subject.path)
    path, kind = (inside, IN_A_FOLDER[inside.name]) if inside else (subject.path, saved_kind(subject.path))
    if kind not in _SAVED:
        return None
    saved = _SAVED[kind](path)
    facts = {key: value for key, value in saved.document().items() if key not in ("warnings", "notices")}
    return FileSummary.of(kind, facts, saved.warnings, facts["simulated"])


def settings(subject: Subject) -> FileSummary | None:
    """Checked as `run` or `campaign` would check it, and shown as it was typed."""
    if subject.path.suffix.lower() != ".toml":
        return None
    file = SettingsFile.read(subject.path)
    values = file.values()
    kinds: dict[str, tuple[str, Callable[[SettingsFile], object]]] = {
        "samples": ("campaign settings", parse_campaign),
        "sequence": ("method", parse_method),
        "tube": ("bench", BenchSetup.parse),
    }
    if (key := next((key for key in kinds if key in values), None)) is None:
        raise InputError(f"{file.name} is no bench, method or campaign file. `imsdaq init` writes examples of each.")
    kind, check = kinds[key]
    check(file)
    return FileSummary(kind, values)


def wire_log(subject: Subject) -> FileSummary | None:
    if not _WIRE_LINE.match(subject.opening):
        return None
    counts: Counter[str] = Counter()
    times: list[str] = []
    with subject.path.open(encoding="utf-8", errors="replace") as file:
        for line in filter(None, map(_WIRE_LINE.match, file)):
            counts[line[2]] += 1
            times = [(times or [line[1]])[0], line[1]]
    return FileSummary("wire log", {**dict(zip(("first_utc", "last_utc"), times, strict=False)), "lines": {**counts}})


def _header_facts(header: Header) -> dict[str, Any]:
    return {
        **header.model_dump(include={"format_version", "software_version", "sequence", "mixture", "simulated"}),
        "started_utc": utc_text(header.started_s),
        "instruments": {name: asdict(each.identity) for name, each in header.instruments.items()},
        "settings": {"bench": header.bench_text, "method": header.method_text},
    }


def mass_spectra(subject: Subject) -> FileSummary | None:
    if (name := format_of(subject.path)) is None:
        return None
    file = open_mobility_file(subject.path, transmission=subject.transmission)
    facts = file.facts()
    return FileSummary.of(name, facts, facts.pop("warnings", ()), is_simulated_recording(file))


def twim_file(subject: Subject) -> FileSummary | None:
    return FileSummary.of(*found) if (found := summarise_twim_file(subject.path)) else None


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


KINDS: tuple[Callable[[Subject], FileSummary | None], ...] = (
    run,
    journal,
    settings,
    mass_spectra,
    saved_result,
    wire_log,
    twim_file,
    autoccs_settings,
    madgetech_2,
    rows_and_columns,
)
"""Every kind of file that imsdaq reads. The first that recognises a file describes it."""
