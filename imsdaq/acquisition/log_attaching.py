"""Joins a logger's exports to a stored run, by time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import get_args

import numpy as np

from imsdaq.analysis.runs import attached_log
from imsdaq.analysis.runs.circumstances import GAUGE_HUMIDITY
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, source_of
from imsdaq.core.options import one_of, option_named, positive_option
from imsdaq.readers.loggers.channels import UNITS, LogChannel, Quantity, chosen, named_by
from imsdaq.readers.loggers.exports import Export
from imsdaq.readers.loggers.stamps import DAY_S, DateOrder
from imsdaq.storage.records import Attachment, Incident, Series
from imsdaq.storage.run import Run
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.logger import LoggerSettings
from imsdaq_drivers.time_zones import time_zone_named
from imsdaq_drivers.units import parse_quantity

_SAME_SENSOR = 2e-4
_HUMIDITY_HOLDS_FOR_S = 900.0


@dataclass(frozen=True)
class LogOptions:
    """As typed. What is None comes from the logger's settings in the run's bench file."""

    time_zone: str | None = None
    date_order: str | None = None
    clock_offset: str | None = None
    longest_gap: str | None = None
    columns: Sequence[str] = ()


@dataclass(frozen=True)
class _Clock:
    zone: tzinfo | None
    order: DateOrder | None
    ahead_s: float

    @classmethod
    def of(cls, options: LogOptions, logger: LoggerSettings) -> "_Clock":
        with option_named("--time-zone"):
            zone = time_zone_named(name) if (name := options.time_zone or logger.time_zone) else None
        with option_named("--clock-offset"):
            ahead_s = parse_quantity(options.clock_offset, "s") if options.clock_offset else 0.0
            if abs(ahead_s) > 10_000 * DAY_S:
                raise ValueError("is longer than any clock is wrong by")
        order: DateOrder | None = logger.date_order
        if options.date_order:
            order = one_of("--date-order", options.date_order, get_args(DateOrder))
        return cls(zone, order, ahead_s)


def log_records(
    run: Run, exports: Sequence[Export], options: LogOptions, evidence: Evidence
) -> tuple[list[Attachment], list[Incident]]:
    """An attachment for each export, the last of which holds the readings of all; and the visits that they spoil."""
    run = attached_log.without_logged_drift(run)
    if not run.good_visits():
        raise InputError(f"{run.path} has no whole visit to a field, so there is nothing to attach a log to.")
    if unknown := [name for name in options.columns if not any(_has(each, name) for each in exports)]:
        raise InputError(f"--column: no pressure or temperature is called '{unknown[0]}'. {_listing(exports[0])}")
    gap = positive_option("--longest-gap", options.longest_gap, "s").value if options.longest_gap else None
    loggers = _loggers(run)
    span_s = min(step.started_s for step in run.steps), max(step.ended_s for step in run.steps)
    attachments: list[Attachment] = []
    parts: dict[str, list[Series]] = {}
    for export in exports:
        found = _channels(run, export, loggers, options.columns)
        clock = _Clock.of(options, loggers[next(iter(found.values())).quantity or "pressure"])
        time_s = export.timeline.utc_s(clock.zone, clock.order) - clock.ahead_s
        _remark_on(export, found, options, evidence)
        for name, channel in found.items():
            parts.setdefault(name, []).append(_series(channel, time_s))
        source = source_of(export.path)
        details = _details(run, export, found, clock, time_s)
        details |= _humidity(export, time_s, span_s, options.columns, evidence)
        attachments.append(Attachment(source=source.name, sha256=source.sha256, details=details))
    names = ", ".join(str(each.path) for each in exports)
    for quantity in loggers:
        if quantity not in parts and quantity not in run.conditions.keys() - run.logged.keys():
            message = f"No {quantity} with its unit in the heading was found in {names}. {_listing(exports[0])}"
            evidence.note("log-lacks-quantity", message, gravity="gap")
    whole = {name: _joined(each, name, names) for name, each in parts.items()}
    channels = {name: attached_log.during(series, *span_s) for name, series in whole.items()}
    attachments[-1] = attachments[-1].model_copy(update={"channels": channels})
    run = replace(run, attachments=[*run.attachments, *attachments])
    incidents: list[Incident] = []
    while True:  # where a visit is left out, an earlier attempt at it may count again
        for name, series in whole.items():
            logger = loggers["pressure" if name == "pressure" else "temperature"]
            allowed_s = gap or logger.longest_gap_s or attached_log.allowed_gap_s(series)
            attached_log.require_coverage(run, name, series, allowed_s, names)
        if not (spoilt := attached_log.drift_incidents(run)):
            evidence.add(attached_log.doubts(run))
            return attachments, incidents
        incidents, run = incidents + spoilt, replace(run, incidents=run.incidents + spoilt)


def _loggers(run: Run) -> dict[Quantity, LoggerSettings]:
    """For the quantities that were not read live or, if all were, for all."""
    bench, loggers = run.bench, {}
    for quantity in [each for each in UNITS if each not in run.logged] or list(UNITS):
        entry = bench.instruments[bench.instrument_for(quantity) or ""]
        values = entry.driver_values if entry.driver == "logger" else {}
        loggers[quantity] = run.bench_file.validate(LoggerSettings, values)
    return loggers


def _has(export: Export, name: str) -> bool:
    return any((each.quantity or each.is_humidity) and named_by(each, name) for each in export.channels)


def _listing(export: Export) -> str:
    headings = ", ".join(f"{each.index + 1} '{each.heading[:40]}'" for each in export.channels[:12])
    return f"The columns of numbers in {export.path.name} are: {headings or 'none'}."


def _channels(
    run: Run, export: Export, loggers: dict[Quantity, LoggerSettings], names: Sequence[str]
) -> dict[str, LogChannel]:
    """By their names in the run. Of two loggers on one bench, each gives only what it has the role for."""
    if export.simulated and not run.header.simulated:
        raise InputError(f"{export.path} is a simulated log, and {run.path} is a measurement. Give the real export.")
    found, strangers = {}, []
    serials = [each.casefold() for each in export.serial_numbers]
    for quantity, logger in loggers.items():
        if serials and logger.serial_number and logger.serial_number.casefold() not in serials:
            strangers.append(logger.serial_number)
            continue
        for number, channel in enumerate(chosen(export.channels, quantity, names, export.path), start=1):
            found[f"{quantity}_{number}" if number > 1 else quantity] = channel
    if len(strangers) == len(loggers):
        raise InputError(
            f"{export.path} is from the logger {', '.join(export.serial_numbers)}, but the run's bench file names "
            f"{strangers[0]}. Give that logger's export."
        )
    if not found:
        raise InputError(
            f"{export.path} has no {' or '.join(loggers)} with its unit in the heading, such as Pressure (mbar) or "
            f"Temperature (°C). {_listing(export)}"
        )
    return found


def _series(channel: LogChannel, time_s: Array) -> Series:
    """Readings that share a time, as when a spreadsheet has dropped the seconds, give their mean."""
    values = channel.converted()
    times_s, group = np.unique(time_s[~np.isnan(values)], return_inverse=True)
    means = np.bincount(group, values[~np.isnan(values)]) / np.bincount(group)
    return Series(unit=UNITS[channel.quantity or "pressure"], time_s=times_s, values=means)


def _humidity(
    export: Export, time_s: Array, span_s: tuple[float, float], names: Sequence[str], evidence: Evidence
) -> dict[str, str]:
    """Its column and its median during the run. It is only for the record, so no log is refused for it."""
    channels = [each for each in export.channels if each.is_humidity]
    channels = [each for each in channels if any(named_by(each, name) for name in names)] or channels
    if len(channels) > 1:
        message = f"{export.path} has several columns of humidity, so none is recorded. Name one with --column."
        evidence.note("humidity-left-out", message, gravity="remark")
    if len(channels) != 1:
        return {}
    percent, outside_s = channels[0].values, np.abs(time_s - np.clip(time_s, *span_s))
    usable = (percent >= 0) & (percent <= 100) & (outside_s <= _HUMIDITY_HOLDS_FOR_S)
    if not usable.any():
        return {}
    nearest = usable & (outside_s == outside_s[usable].min())
    return {"humidity": channels[0].heading, GAUGE_HUMIDITY: f"{np.median(percent[nearest]):.1f}"}


def _joined(parts: list[Series], name: str, source: str) -> Series:
    """A logger that was read out twice repeats itself. Two sensors that overlap in time do not."""
    whole, *later = sorted(parts, key=lambda each: each.time_s[0])
    for part in later:
        shared = part.time_s <= whole.time_s[-1]
        earlier = np.interp(part.time_s[shared], whole.time_s, whole.values)
        if not np.allclose(part.values[shared], earlier, rtol=_SAME_SENSOR, atol=0):
            raise InputError(f"{source} give different {name} for the same time. Attach only the tube's own log.")
        time_s, values = (np.append(getattr(whole, key), getattr(part, key)[~shared]) for key in ("time_s", "values"))
        whole = Series(unit=whole.unit, time_s=time_s, values=values)
    return whole


def _remark_on(export: Export, found: dict[str, LogChannel], options: LogOptions, evidence: Evidence) -> None:
    path, timeline, remark = export.path, export.timeline, partial(evidence.note, gravity="remark")
    evidence.add(export.warnings)
    for each in found.values():
        if each.unreadable:
            readings = f"{each.unreadable} readings of '{each.heading}'"
            remark("readings-left-out", f"{path}: {readings} are flagged or no numbers, and are left out.")
    if options.time_zone and timeline.offset_s is not None:
        remark("option-unused", f"{path} fixes its own time zone, so --time-zone is not used for it.")
    if options.date_order and options.date_order.casefold() not in timeline.shown_s:
        remark("option-unused", f"The dates of {path} cannot be {options.date_order}, so --date-order is not used.")


def _details(run: Run, export: Export, found: dict[str, LogChannel], clock: _Clock, time_s: Array) -> dict[str, str]:
    """How the file was read, so that it can be read the same way again."""
    timeline = export.timeline
    nearest = int(np.abs(time_s - run.steps[0].started_s).argmin())
    details = {
        "format": export.format,
        "device": export.device,
        "serial_number": ", ".join(export.serial_numbers),
        "time_zone": str(clock.zone) if timeline.offset_s is None else "stated in the file",
        "date_order": (clock.order or "") if timeline.needs_order else "",
        "clock_offset_s": f"{clock.ahead_s:g}",
        "row_at_first_step": f"{timeline.table.row_numbers[nearest]} ({timeline.text(nearest)})",
        "that_row_utc": f"{datetime.fromtimestamp(time_s[nearest], UTC):%Y-%m-%d %H:%M:%S}",
        **{name: channel.heading for name, channel in found.items()},
    }
    return {key: value for key, value in details.items() if value}
