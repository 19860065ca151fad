"""One acquisition: its frames, and the conditions under which they were taken."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.readers.bruker.calibrants import MobilityScale, StoredCalibration, mz_of, stored_calibration
from imsdaq.readers.bruker.database import Database, Peaks, Row, read_block
from imsdaq.readers.ms.frames import Axis, Frame, zoned_time_s
from imsdaq_calibration.mobility import Array


@dataclass(frozen=True)
class Separation:
    """How a frame was separated by mobility."""

    polarity: str
    scale: MobilityScale
    ramp_V_per_s: float | None
    pressure_mbar: float | None


def open_bruker(path: Path, *, transmission: bool | None = None) -> "BrukerFile":
    """`transmission` says whether the tunnel only passed the ions on, where the file cannot tell.

    That is so if its voltages were set by hand while the software still counted TIMS as on.
    """
    return BrukerFile(Database.of(path), transmission)


class BrukerFile:
    def __init__(self, database: Database, transmission: bool | None) -> None:
        self.database = database
        self._transmission = transmission
        self._metadata = {row["Key"]: row["Value"] for row in database.rows("SELECT Key, Value FROM GlobalMetadata")}
        if (compression := str(self._metadata.get("TimsCompressionType"))) != "2":
            age = "Bruker's old compression" if compression == "1" else "an unknown compression"
            raise InputError(
                f"{database.folder} uses {age} (TimsCompressionType {compression}); only type 2 can be read. "
                "Convert it to mzML with ProteoWizard, or export a table from the vendor's software."
            )
        self._frames = database.by_id("Frames")
        if not self._frames:
            raise InputError(f"{database.folder} has no frames. Check that the acquisition ran.")
        self._scales = database.by_id("TimsCalibration")
        self._tims_on = database.frame_property("IMS_Active")

    @property
    def started_s(self) -> float | None:
        return zoned_time_s(str(self._metadata.get("AcquisitionDateTime")))

    @property
    def warnings(self) -> tuple[str, ...]:
        if str(self._metadata.get("ClosedProperly")) == "1":
            return ()
        message = f"{self.database.folder.name} is still being acquired or was cut off, so frames may be missing."
        return (Notice("file-unfinished", message),)

    def frames(self) -> Iterator[Frame]:
        mz_calibrations = self.database.by_id("MzCalibration")
        with self.database.understood():
            for row, peaks in self._with_peaks(row for row in self._frames.values() if row["MsMsType"] == 0):
                axis, by_scan = self._axis(row)
                calibration, kept = mz_calibrations[row["MzCalibration"]], peaks.intensity > 0
                flight_ns = calibration["DigitizerDelay"] + peaks.tof_index[kept] * calibration["DigitizerTimebase"]
                yield Frame(
                    row["Id"],
                    row["Time"],
                    None,  # a frame can sum many ramps, and the file does not say how many
                    axis,
                    np.sort(by_scan),
                    by_scan[peaks.scan[kept]],
                    mz_of(flight_ns, calibration, row),
                    peaks.intensity[kept].astype(np.float64),
                    self.warnings,
                )

    def peaks(self, frame: int) -> Peaks:
        """Of any frame, MS/MS too, as stored."""
        [(_, peaks)] = self._with_peaks([self._frames[frame]])
        return peaks

    @cached_property
    def separations(self) -> list[Separation]:
        """One for each frame that was not taken in transmission mode."""
        gauge_mbar = self.database.frame_property("Vacuum_CurrentFunnel")
        found = []
        with self.database.understood():
            for number, row in self._frames.items():
                if scale := self._scale(row):
                    span_V = abs(scale.ramp.end_V - scale.ramp.start_V)
                    rate = 1e3 * span_V / row["RampTime"] if row.get("RampTime") else None
                    pressure_mbar = float(row.get("Pressure") or gauge_mbar.get(number) or 0)
                    found.append(Separation(row["Polarity"], scale, rate, pressure_mbar or None))
        return found

    @cached_property
    def calibrations(self) -> dict[str, StoredCalibration]:
        """For each polarity in which there are frames with TIMS on."""
        with self.database.understood():
            frames = {row["Polarity"]: number for number, row in self._frames.items() if self._scale(row)}
        return {polarity: stored_calibration(self.database, polarity, frame) for polarity, frame in frames.items()}

    def facts(self) -> dict[str, Any]:
        rows, separations = self._frames.values(), self.separations
        with self.database.understood():
            ranges: dict[str, list[float]] = {}
            for row in rows:
                axis, by_scan = self._axis(row)
                ranges[axis] = _span([*ranges.get(axis, ()), by_scan[0], by_scan[-1]]) or []
            return {
                "instrument": self._metadata.get("InstrumentName"),
                "sample": self._metadata.get("SampleName"),
                "acquired": self._metadata.get("AcquisitionDateTime"),
                "polarity": " and ".join(sorted({row["Polarity"] for row in rows})),
                "frames": len(rows),
                "ms1_frames": sum(row["MsMsType"] == 0 for row in rows),
                "transmission_frames": len(rows) - len(separations),
                "scans": max(row["NumScans"] for row in rows),
                "points": sum(row["NumPeaks"] for row in rows),
                "total_intensity": sum(int(peaks.intensity.sum()) for _, peaks in self._with_peaks(rows)),
                "axis": " and ".join(ranges),
                **{f"{axis}_range": span for axis, span in ranges.items()},
                "pressure_mbar": _span([each.pressure_mbar for each in separations]),
                "ramp_V_per_s": _span([each.ramp_V_per_s for each in separations]),
                "frame_calibrations": [
                    {"frames": count, **asdict(scale.ramp), "C6": scale.intercept, "C7": scale.slope_V}
                    for scale, count in Counter(each.scale for each in separations).items()
                ],
                "calibrants": [asdict(ion) for stored in self.calibrations.values() for ion in stored.calibrants],
                "warnings": list(self.warnings),
            }

    def _scale(self, frame: Row) -> MobilityScale | None:
        """None in transmission mode, when a file can still carry the last mobility calibration."""
        switch, row = self._tims_on.get(frame["Id"]), self._scales.get(frame["TimsCalibration"])
        if self._transmission or (switch is not None and not int(switch)):
            return None
        scale = MobilityScale.of(row) if row else None
        sign = -1 if frame["Polarity"] == "-" else 1
        traps = scale and sign * scale.ramp.start_V > max(sign * scale.ramp.end_V, 0) and scale.slope_V > 0
        if not traps or (switch is None and self._transmission is None):
            reason = "does not record whether TIMS was on" if traps else "has no calibrated ramp that could trap ions"
            raise InputError(
                f"{self.database.folder}: frame {frame['Id']} {reason}, so its scans could be times or mobilities. "
                "If it was taken in transmission mode, add --transmission; if not, export it as mzML."
            )
        return scale

    def _axis(self, frame: Row) -> tuple[Axis, Array]:
        if not 0 < frame["NumScans"] <= 1_000_000:
            raise ValueError(f"frame {frame['Id']} has {frame['NumScans']} scans")
        scans = np.arange(frame["NumScans"], dtype=np.float64)
        if scale := self._scale(frame):
            return "inv_k0", scale.inverse_k0(scans)
        if not (period_us := self._scan_periods_us.get(frame["Id"])) or len(scans) < 2:
            raise InputError(
                f"{self.database.folder} was taken in transmission mode, but frame {frame['Id']} keeps no series of "
                "scans with a known period, so it has no arrival times. Export the traces with their time axis."
            )
        return "arrival_ms", scans * float(period_us) / 1e3

    @cached_property
    def _scan_periods_us(self) -> dict[int, Any]:
        return self.database.frame_property("Digitizer_ExtractTriggerTime")

    def _with_peaks(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Peaks]]:
        path = self.database.folder / "analysis.tdf_bin"
        try:
            with path.open("rb") as file:
                for row in rows:
                    try:
                        peaks = read_block(file, row["TimsId"], row["NumScans"], row["NumPeaks"])
                    except ValueError as error:
                        raise InputError(
                            f"{path} is damaged or cut short at frame {row['Id']}: {error}. Copy the folder again."
                        ) from error
                    yield row, peaks
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}). Copy the whole .d folder.") from error


def _span(values: list[float | None]) -> list[float] | None:
    known = [float(value) for value in values if value is not None]
    return [min(known), max(known)] if known else None
