"""Records to run.h5 and back, in bounded memory. docs/file-formats.md describes the layout."""

import io
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pydantic import TypeAdapter

from imsdaq.core.errors import InputError
from imsdaq.core.notices import SIMULATED_NOTICE
from imsdaq.storage.atomic import written_whole
from imsdaq.storage.records import (
    RUN_FORMAT,
    Attachment,
    Conditions,
    Ending,
    Header,
    Incident,
    InstrumentRecord,
    Record,
    Series,
    StepRecord,
    Stored,
    Trace,
    WireLines,
    step_key,
)
from imsdaq.storage.wire_log import utc_text
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.roles import GateProgram

_FORMAT_NAME = "imsdaq run"
_EPOCH = "s since 1970-01-01 UTC"
_STEP_UNITS = dict.fromkeys(("step", "visit", "attempt", "steps_in_visit", "replicate", "field"), "1") | {
    "set_V": "V",
    "started_s": _EPOCH,
    "ended_s": _EPOCH,
}
_TRACE_UNITS = {"first_s": "s", "interval_s": "s", "shots": "1", "clipped_shots": "1", "repeated_shots": "1"}
_LINES_PER_READ = 2000
_CACHE_BYTES = 2**20
# What h5py and pydantic raise for a file whose bytes are wrong.
_DAMAGE = (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError, IndexError, MemoryError)
_BATCH_VALUES = 250_000
_CHUNK_ROWS = 512
_COST_OF_AN_OBJECT = 8  # in values, so that a batch of many small items is flushed in time too


class PatientFile(io.FileIO):
    """Keeps a write error from the HDF5 library, which crashes on a full disk, to be raised afterwards."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        view = rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


class ColumnWriter:
    """Growing datasets, written in batches. A group or dataset for each step would cost milliseconds."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._waiting: dict[str, list[Any]] = {}
        self._units: dict[str, str] = {}
        self._waiting_values = 0

    def extend(self, name: str, unit: str, values: Sequence[Any]) -> None:
        """Numbers or text make a list. Arrays make the rows of a matrix, which is padded with NaN."""
        self._units[name] = unit
        self._waiting.setdefault(name, []).extend(values)
        wide = len(values) and isinstance(values[0], np.ndarray)
        self._waiting_values += sum(map(len, values)) if wide else _COST_OF_AN_OBJECT * len(values)
        if self._waiting_values > _BATCH_VALUES:
            self.flush()

    def flush(self) -> None:
        for name, values in self._waiting.items():
            if values:
                self._append(name, _block(values))
        self._waiting.clear()
        self._waiting_values = 0

    def _append(self, name: str, block: Any) -> None:
        if name not in self._file:
            is_matrix, is_text = block.ndim == 2, block.dtype == object
            self._file.create_dataset(
                name,
                (0, *block.shape[1:]),
                h5py.string_dtype() if is_text else block.dtype,
                maxshape=(None,) * block.ndim,
                chunks=(1, max(1, block.shape[1])) if is_matrix else (_CHUNK_ROWS,),
                fillvalue=np.nan if is_matrix else None,
                compression=None if is_matrix else "gzip",  # noise does not shrink; half-empty chunks do
                fletcher32=not is_text,
            ).attrs["units"] = self._units[name]
        dataset = self._file[name]
        start = len(dataset)
        dataset.resize((start + len(block), *map(max, dataset.shape[1:], block.shape[1:])))
        dataset[(slice(start, None), *map(slice, block.shape[1:]))] = block


@cache
def _programs() -> TypeAdapter[GateProgram]:
    return TypeAdapter(GateProgram)


def is_hdf5(path: Path) -> bool:
    """By name too, so that a damaged run is reported as one."""
    return path.suffix.lower() in (".h5", ".hdf5") or bool(path.is_file() and h5py.is_hdf5(path))


def write_run_file(path: Path, records: Iterable[Record]) -> None:
    with written_whole(path) as temporary, PatientFile(temporary, "w+") as raw:
        try:
            with h5py.File(raw, "w", rdcc_nbytes=_CACHE_BYTES) as file:
                _bound_cache(file)
                columns = ColumnWriter(file)
                for record in records:
                    _write(file, columns, record)
                columns.flush()
        finally:
            if raw.failure:  # also the cause of whatever the library made of the missing bytes
                raise raw.failure


def _bound_cache(file: h5py.File) -> None:
    """The library's cache of text and indexes otherwise grows with the run."""
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = _CACHE_BYTES // 4
    file.id.set_mdc_config(cache)


def _write(file: h5py.File, columns: ColumnWriter, record: Record) -> None:
    match record:
        case Header():
            file.attrs["format"] = _FORMAT_NAME
            _put_fields(file, record, "bench_text", "method_text", "instruments")
            file.attrs.update(started_utc=utc_text(record.started_s), status="incomplete", reason="")
            if record.simulated:
                file.attrs["notice"] = str(SIMULATED_NOTICE)
            for name, text in (("bench", record.bench_text), ("method", record.method_text)):
                file.create_dataset(f"settings/{name}", data=text).attrs["units"] = "TOML"
            for name, instrument in record.instruments.items():
                _put_fields(file.create_group(f"instruments/{name}"), instrument)
        case StepRecord():
            key = step_key(record.step, record.attempt)
            for name, unit in _STEP_UNITS.items():
                columns.extend(f"steps/{name}", unit, [getattr(record, name)])
            columns.extend("steps/key", "text", [key])
            columns.extend("steps/program", "JSON", [_programs().dump_json(record.program).decode()])
            columns.extend("steps/flags", "JSON", [json.dumps(record.flags)])
            _put_traces(columns, "traces", key, record.traces)
            _put_channels(columns, "readbacks", record.readbacks, key)
        case Conditions():
            _put_channels(columns, "conditions", record.channels)
        case Attachment():
            where = f"attached/{len(file.get('attached', ())) + 1:05d}"
            _put_fields(file.create_group(where), record, "channels", "traces")
            _put_channels(columns, f"{where}/conditions", record.channels)
            for key, traces in record.traces.items():
                _put_traces(columns, f"{where}/traces", key, traces)
        case Incident():
            columns.extend("incidents", "JSON", [record.model_dump_json()])
        case WireLines():
            columns.extend("wire_log", "text", record.lines)
        case Ending():
            _put_fields(file, record)
            file.attrs["ended_utc"] = utc_text(record.ended_s)


def _put_fields(node: Any, model: Stored, *others: str) -> None:
    """Numbers and text become plain attributes; anything nested becomes JSON under its name plus _json."""
    for name, value in model.model_dump(mode="json", exclude={"kind", *others}).items():
        if isinstance(value, dict | list):
            node.attrs[f"{name}_json"] = json.dumps(value)
        elif value is not None:
            node.attrs[name] = value.replace("\0", "") if isinstance(value, str) else value


def _put_traces(columns: ColumnWriter, where: str, key: str, traces: dict[str, Trace]) -> None:
    for name, trace in traces.items():
        columns.extend(f"{where}/{name}/key", "text", [key])
        columns.extend(f"{where}/{name}/samples", "1", [len(trace.values)])
        columns.extend(f"{where}/{name}/signal", trace.unit, [trace.values])
        for field, unit in _TRACE_UNITS.items():
            columns.extend(f"{where}/{name}/{field}", unit, [getattr(trace, field)])


def _put_channels(columns: ColumnWriter, where: str, channels: dict[str, Series], key: str | None = None) -> None:
    for name, series in channels.items():
        columns.extend(f"{where}/{name}/time", _EPOCH, series.time_s.tolist())
        columns.extend(f"{where}/{name}/value", series.unit, series.values.tolist())
        if key:
            columns.extend(f"{where}/{name}/key", "text", [key] * len(series.values))


def read_run_file(path: Path) -> Iterator[Record]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES) as file:
            _bound_cache(file)
            if file.attrs.get("format") != _FORMAT_NAME:
                raise InputError(f"{path} is an HDF5 file, but not an imsdaq run.")
            if (version := file.attrs["format_version"]) > RUN_FORMAT:
                raise InputError(f"{path} has format version {version}, from a newer imsdaq. Update imsdaq.")
            yield from _read(file)
    except _DAMAGE as error:
        detail = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path} is damaged, cut short or not a run file ({detail}). Use a backup, or `imsdaq recover` if its "
            "journal is still there."
        ) from error


def _read(file: h5py.File) -> Iterator[Record]:
    yield Header.model_validate(
        {"mixture": None, "seed": None, **_fields(file)}
        | {f"{name}_text": file[f"settings/{name}"].asstr()[()] for name in ("bench", "method")}
        | {"instruments": {name: InstrumentRecord(**_fields(node)) for name, node in _members(file, "instruments")}}
    )
    yield from _steps(file)
    yield Conditions(channels={name: _series(group) for name, group in _members(file, "conditions")})
    for _, attached in _members(file, "attached"):
        channels = {name: _series(group) for name, group in _members(attached, "conditions")}
        index = _trace_index(attached)
        yield Attachment(**_fields(attached), channels=channels, traces={key: _traces(index[key]) for key in index})
    yield from map(Incident.model_validate_json, read_column(file["incidents"]) if "incidents" in file else ())
    for start in range(0, len(file.get("wire_log", ())), _LINES_PER_READ):
        yield WireLines(lines=list(file["wire_log"].asstr()[start : start + _LINES_PER_READ]))
    if "ended_s" in file.attrs:
        yield Ending.model_validate(_fields(file))


def _steps(file: h5py.File) -> Iterator[StepRecord]:
    index = _trace_index(file)
    readbacks: dict[str, dict[str, Series]] = defaultdict(dict)
    for name, group in _members(file, "readbacks"):
        whole, rows_of = _series(group), defaultdict(list)
        for position, key in enumerate(read_column(group["key"])):
            rows_of[key].append(position)
        for key, rows in rows_of.items():
            readbacks[key][name] = Series(unit=whole.unit, time_s=whole.time_s[rows], values=whole.values[rows])
    for row in _rows(file["steps"], (*_STEP_UNITS, "key", "program", "flags")) if "steps" in file else ():
        parsed = {name: json.loads(row[name]) for name in ("program", "flags")}
        yield StepRecord(**row | parsed, traces=_traces(index[row["key"]]), readbacks=readbacks[row["key"]])


def _members(parent: Any, where: str) -> Iterator[tuple[str, Any]]:
    if where in parent:
        yield from ((name, parent[where][name]) for name in parent[where])


def _rows(group: h5py.Group, names: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    for values in zip(*(read_column(group[name]) for name in names), strict=True):
        yield dict(zip(names, values, strict=True))


def _fields(node: Any) -> dict[str, Any]:
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in node.attrs.items()}
    return plain | {name[:-5]: json.loads(text) for name, text in plain.items() if name.endswith("_json")}


def _series(group: h5py.Group) -> Series:
    return Series(unit=group["value"].attrs["units"], time_s=group["time"][()], values=group["value"][()])


def _trace_index(parent: Any) -> dict[str, dict[str, dict[str, Any]]]:
    """By step key and name: all of a trace but its samples, and where those are."""
    index: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
    for name, group in _members(parent, "traces"):
        shared = {"signal": group["signal"], "unit": group["signal"].attrs["units"]}
        for position, row in enumerate(_rows(group, (*_TRACE_UNITS, "key", "samples"))):
            index[row["key"]][name] = row | shared | {"position": position}
    return index


def _traces(entries: dict[str, dict[str, Any]]) -> dict[str, Trace]:
    return {
        name: Trace(**row, values=row["signal"][row["position"], : row["samples"]]) for name, row in entries.items()
    }


def _block(values: list[Any]) -> Any:
    if isinstance(values[0], str):
        return np.array([text.replace("\0", "") for text in values], dtype=object)
    if not isinstance(values[0], np.ndarray):
        return np.array(values)
    matrix: Array = np.full((len(values), max(map(len, values))), np.nan)
    for row, samples in zip(matrix, values, strict=True):
        row[: len(samples)] = samples
    return matrix


def read_column(dataset: h5py.Dataset) -> list[Any]:
    return list(dataset.asstr()[()]) if dataset.dtype == object else list(dataset[()].tolist())
