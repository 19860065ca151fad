"""UIMF, the SQLite format of Pacific Northwest National Laboratory's mobility instruments."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.readers.ms.frames import MOST_BINS, Frame, zoned_time_s
from imsdaq.readers.ms.uimf_parameters import POLYNOMIAL_TERMS, Parameters, read_parameters
from imsdaq_calibration.mobility import Array

STILL_MULTIPLEXED = "still-multiplexed"
_MS1_TYPES = (0, 1)
_NUMBER_TYPES = {"ADC": "<i4", "TDC": "<i2", "FOLDED": "<f4"}
_LONGEST_SKIPS = (-(2**15), -(2**31))
_PRESSURES = ("PressureBack", "RearIonFunnelPressure", "IonFunnelTrapPressure")
_LATEST_FIRST_FRAME_MIN = 1.0
_LONGEST_LITERAL = 32
_LONG_COPY = 7


class UimfFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._database() as database:
            self._overall, self._frames = read_parameters(database)
            if self._overall.number("InstrumentClass"):
                raise InputError(f"{path} stores m/z in ppm steps, which imsdaq does not read. Convert it to mzML.")
            if not self._frames:
                raise ValueError("it has no frames")

    @property
    def simulated(self) -> bool:
        return self._overall.text("Instrument_Name") == "SIMULATED"

    @property
    def started_s(self) -> float | None:
        return zoned_time_s(self._overall.text("DateStarted"))

    def frames(self) -> Iterator[Frame]:
        with self._database() as database:
            for number, parameters in self._frames.items():
                if parameters.number("FrameType") in _MS1_TYPES:
                    yield self._read(database, number)[0]

    def facts(self) -> dict[str, Any]:
        rows: list[dict[str, Any]] = []
        warnings: dict[str, None] = {}
        with self._database() as database:
            for number, parameters in self._frames.items():
                frame, stored = self._read(database, number)
                warnings |= dict.fromkeys(frame.warnings)
                rows.append(
                    {
                        "frame": number,
                        "ms1": parameters.number("FrameType") in _MS1_TYPES,
                        "start_s": frame.start_s,
                        "pressure_Torr": _pressure_Torr(parameters),
                        "temperature_C": parameters.number("DriftTubeTemperature") or None,
                        "points": len(frame.intensity),
                        "total_intensity": float(frame.intensity.sum()),
                        **stored,
                    }
                )
            length_cm = self._overall.number("DriftTubeLength") or None
        return {
            "instrument": self._overall.text("Instrument_Name"),
            "started": self._overall.text("DateStarted"),
            "gas": self._overall.text("DriftGas"),
            "length_cm": length_cm,
            "axis": "arrival_ms",
            "frames": len(rows),
            "ms1_frames": sum(row["ms1"] for row in rows),
            "points": sum(row["points"] for row in rows),
            "total_intensity": sum(row["total_intensity"] for row in rows),
            "per_frame": rows,
            "warnings": list(warnings),
        }

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        # Path.as_uri would name a network drive's server as a host, which SQLite refuses.
        location = quote(self.path.resolve().as_posix(), safe="/:")
        try:
            with closing(sqlite3.connect(f"file:///{location.removeprefix('/')}?mode=ro", uri=True)) as database:
                database.text_factory = lambda data: data.decode("utf-8", "replace")
                yield database
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise InputError(
                f"{self.path} is damaged, still being written or not a UIMF file ({error}). Copy it again once the "
                "acquisition has ended."
            ) from error

    def _read(self, database: sqlite3.Connection, number: int) -> tuple[Frame, dict[str, Any]]:
        """The frame, and what `facts` says of it in the file's own terms."""
        parameters = self._frames[number]
        query = "SELECT ScanNum, TIC, Intensities FROM Frame_Scans WHERE FrameNum = ? ORDER BY ScanNum"
        rows = database.execute(query, (number,)).fetchall()
        kind = (self._overall.text("TOFIntensityType") or "ADC").upper()
        scans, bins, intensity = _points(rows, _NUMBER_TYPES.get(kind, "<i4"))
        warnings = list(self._warnings(parameters))
        if abs(intensity.sum() - (stated := sum(row[1] or 0 for row in rows))) > 1e-6 * stated:
            if kind != "ADC":
                raise ValueError(f"its {kind} spectra do not add up to the totals stored beside them")
            message = f"{self.path.name}: the spectra do not add up to the totals stored beside them."
            warnings.append(Notice("totals-differ", message))
        count = max(int(parameters.number("Scans")), rows[-1][0] + 1 if rows else 0)
        if count > MOST_BINS or (rows and rows[0][0] < 0):
            raise ValueError(f"frame {number} has impossible scan numbers")
        scan_ms = parameters.positive("AverageTOFLength") / 1e6
        flight_us = (bins * self._overall.positive("BinWidth") - self._overall.number("TOFCorrectionTime")) / 1e3
        mz = (parameters.positive("CalibrationSlope") * (flight_us - parameters.number("CalibrationIntercept"))) ** 2
        frame = Frame(
            number,
            self._start_s(parameters),
            _duration_s(parameters),
            "arrival_ms",
            np.arange(count, dtype=float) * scan_ms,
            scans * scan_ms,
            mz,
            intensity,
            tuple(warnings),
        )
        columns = {"intensity": intensity, "scan": scans, "bin": bins, "mz": mz, "arrival_ms": frame.mobility}
        top = {name: each[intensity.argmax()].item() for name, each in columns.items()} if len(intensity) else None
        return frame, {"stored_scans": len(rows), "most_intense": top}

    def _start_s(self, parameters: Parameters) -> float | None:
        if parameters.text("StartTime") is None:
            return None
        first_min = next(iter(self._frames.values())).number("StartTime")
        # Some writers count from the start of the acquisition, and others from a time of day.
        return 60 * (parameters.number("StartTime") - (0 if 0 <= first_min <= _LATEST_FIRST_FRAME_MIN else first_min))

    def _warnings(self, parameters: Parameters) -> Iterator[str]:
        if bits := int(parameters.number("MPBitOrder")):
            problem = "its peaks are not arrival times until `extract --hadamard` decodes them"
            yield Notice(STILL_MULTIPLEXED, f"{self.path.name} is multiplexed ({bits} bits): {problem}.")
        if any(map(parameters.number, POLYNOMIAL_TERMS)):
            message = f"{self.path.name} has a polynomial m/z correction, which is not applied."
            yield Notice("mz-uncorrected", f"{message} Allow for it with --ppm.")


def _points(rows: list[Any], number_type: str) -> tuple[Array, Array, Array]:
    """Scan, bin and intensity of the points above zero. In a spectrum, a negative number skips that many bins."""
    spectra = [np.frombuffer(decompress(row[2] or b""), number_type) for row in rows]
    lengths = np.array([len(each) for each in spectra], int)
    values = np.concatenate([np.empty(0), *spectra])
    advance = np.where(values < 0, -values, 1)
    firsts = np.cumsum(lengths) - lengths
    # An old writer put a zero, which is no bin, after the longest skip that it could store.
    spurious = np.flatnonzero(np.isin(values[:-1], _LONGEST_SKIPS) & (values[1:] == 0)) + 1
    advance[np.setdiff1d(spurious, firsts)] = 0
    passed = np.concatenate([[0], np.cumsum(advance)])
    kept = np.flatnonzero(values > 0)
    row_of = np.repeat(np.arange(len(rows)), lengths)[kept]
    scans = np.array([row[0] for row in rows], int)[row_of]
    return scans, (passed[kept] - passed[firsts[row_of]]).astype(int), values[kept]


def _duration_s(parameters: Parameters) -> float | None:
    """Some writers store milliseconds; the time that the scans themselves take tells which."""
    stated = parameters.number("Duration")
    scans_s = (
        parameters.number("Accumulations") * parameters.number("Scans") * parameters.number("AverageTOFLength") / 1e9
    )
    return (stated / 1e3 if stated > 900 * scans_s > 0 else stated) if stated > 0 else None


def _pressure_Torr(parameters: Parameters) -> float | None:
    value = next(filter(None, map(parameters.number, _PRESSURES)), None)
    if value is None or (parameters.text("PressureUnits") is None and value > 100):
        return None  # without a unit, this could be an atmospheric tube in Torr or a low-pressure one in mTorr
    return value / 1e3 if (parameters.text("PressureUnits") or "").casefold() in ("1", "millitorr") else value


def decompress(data: bytes) -> bytearray:
    """Raises ValueError if `data` is cut short or points before its own start."""
    output, position, end = bytearray(), 0, len(data)
    try:
        while position < end:
            control = data[position]
            if control < _LONGEST_LITERAL:
                output += data[position + 1 : position + control + 2]
                position += control + 2
                continue
            count = control >> 5
            if count == _LONG_COPY:
                position += 1
                count += data[position]
            count += 2
            back = ((control & 31) << 8) + data[position + 1] + 1
            position += 2
            if back > len(output):
                raise ValueError("a compressed spectrum refers to bytes before its start")
            # A copy that overlaps its own output repeats the last bytes.
            output += output[-back : count - back] if count < back else (output[-back:] * (count // back + 1))[:count]
    except IndexError:
        position = end + 1
    if position > end:
        raise ValueError("a compressed spectrum is cut short")
    return output
