"""The files that imsdaq writes, and its settings."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from imsdaq.acquisition.setup import BenchSetup
from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import Notice
from imsdaq.inspection.summary import FileSummary, Subject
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
