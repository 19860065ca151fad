"""The vendor's own calibrations of 1/K0 and m/z, and the calibrants that they rest on."""

import re
from dataclasses import dataclass

import numpy as np

from imsdaq.readers.bruker.database import Database, Row
from imsdaq_calibration.mobility import Array

_ELECTRON_DA = 0.000548579909
_MONOISOTOPIC_DA = {
    "H": 1.00782503223, "C": 12.0, "N": 14.00307400443, "O": 15.99491461957, "F": 18.99840316273,
    "Na": 22.989769282, "P": 30.97376199842, "S": 31.9720711744, "Cl": 34.968852682, "K": 38.9637064864,
}  # fmt: skip


@dataclass(frozen=True)
class Ramp:
    """Of the voltage across the analyser, which is negative for anions."""

    start_V: float
    end_V: float
    scans: float
    delay_scans: float
    """Before the ramp starts, plus the way from the tunnel to the detector."""

    def voltage_V(self, scan: Array) -> Array:
        return self.start_V + (self.end_V - self.start_V) * (scan - self.delay_scans) / self.scans


@dataclass(frozen=True)
class MobilityScale:
    """A row of TimsCalibration: K0 = intercept + slope_V / |V|."""

    ramp: Ramp
    intercept: float
    slope_V: float

    @classmethod
    def of(cls, row: Row) -> "MobilityScale":
        if row["ModelType"] != 2:
            raise ValueError(f"TimsCalibration has ModelType {row['ModelType']}, and only 2 is known")
        c = [float(row[f"C{index}"]) for index in range(8)]
        return cls(Ramp(c[2], c[3], c[1], c[0] + c[4]), c[6], c[7])

    def inverse_k0(self, scan: Array) -> Array:
        size_V = np.abs(self.ramp.voltage_V(scan))
        return size_V / (self.intercept * size_V + self.slope_V)


def mz_of(flight_ns: Array, calibration: Row, frame: Row) -> Array:
    """From a row of MzCalibration, corrected for the frame's two flight tube temperatures."""
    model = calibration["ModelType"]
    if model not in (1, 2) or (model == 1 and calibration["C3"]):
        raise ValueError(f"MzCalibration has ModelType {model}, and only 1 (without C3) and 2 are known")
    drift_ppm = sum(calibration[f"dC{each}"] * (frame[f"T{each}"] - calibration[f"T{each}"]) for each in "12")
    linear = 1e6 / (calibration["C1"] * (1 - 1e-6 * drift_ppm)) ** 0.5
    elapsed_ns = flight_ns - calibration["C0"]
    mz: Array = (2 * elapsed_ns / (linear + np.sqrt(linear**2 + 4 * (calibration["C2"] or 0.0) * elapsed_ns))) ** 2
    if model == 1:
        return mz - float(calibration["C4"] or 0.0)
    # A correction of a few ppm, fitted between m/z C5 and C6. Beyond them the polynomial would run away.
    terms = [calibration[f"C{8 + power}"] for power in range(int(calibration["C7"]))]
    return np.asarray(mz - np.polyval(terms[::-1], np.clip(mz, calibration["C5"], calibration["C6"])))


@dataclass(frozen=True)
class StoredCalibrant:
    name: str
    mz: float | None
    charge: int
    """The file gives only the polarity, so this is 1 or -1."""
    voltage_V: float
    reference_inv_k0: float


@dataclass(frozen=True)
class StoredCalibration:
    calibrants: tuple[StoredCalibrant, ...]
    reference_list: str | None
    pressure_mbar: float | None
    ramp_V_per_s: float | None
    """Of the calibration's own ramp, which only older files keep."""


def stored_calibration(database: Database, polarity: str, frame: int) -> StoredCalibration:
    """`frame` is any frame of this polarity. There are no calibrants where the file keeps none that can be used."""
    rows = database.rows("SELECT KeyName, Value FROM CalibrationInfo WHERE KeyPolarity = ?", polarity)
    info = {row["KeyName"]: row["Value"] for row in rows}

    def setting(name: str) -> float | None:
        value = database.frame_property(name).get(frame)
        return None if value is None else float(value)

    with database.understood():
        names = (info.get("ReferenceMobilityPeakNames") or b"").decode("utf-8", "replace").split("\0")[:-1]
        references = _numbers(info.get("ReferencePeakMobilities"))
        fitted = _numbers(info.get("MobilitiesCorrectedCalibration"))
        voltages_V = _numbers(info.get("MeasuredTimsVoltages"))
        start_V, end_V, scans, delay, transit = (
            setting(f"IMS_Calibration{name}")
            for name in ("RampStart", "RampEnd", "RampNumberOfCycles", "RampDelay", "TransitTime_Trig")
        )
        rate = None
        if start_V is not None and end_V is not None and scans and delay is not None and transit is not None:
            if period_us := setting("Calibration_Digitizer_ExtractTriggerTime"):
                rate = abs(end_V - start_V) / (scans * period_us * 1e-6)
            if len(voltages_V) != len(names):
                cycles = database.frame_property("IMS_Calibration_LastCalibrationCurrentCycleNumber").get(frame)
                voltages_V = Ramp(start_V, end_V, scans, delay + transit).voltage_V(_numbers(cycles))
        charge = -1 if polarity == "-" else 1
        whole = len(names) == len(references) == len(fitted) == len(voltages_V)
        calibrants = tuple(
            StoredCalibrant(name, _mz_of(name, charge), charge, float(voltage_V), float(reference))
            for name, voltage_V, reference, own in zip(names, voltages_V, references, fitted, strict=False)
            if whole and reference > 0 and own > 0 and voltage_V
        )
        pressure_mbar = float(info.get("MobilitiyReferencePressure") or 0)  # so spelled in the file
    return StoredCalibration(calibrants, info.get("ReferenceMobilityList") or None, pressure_mbar or None, rate)


def _numbers(blob: bytes | None) -> Array:
    return np.frombuffer(blob or b"", "<f8")


def _mz_of(formula: str, charge: int) -> float | None:
    """None for a name that is no formula. C and H must lead, or a name such as "P3" would pass."""
    parts = re.findall(r"([A-Z][a-z]?)(\d*)", formula)
    if not re.fullmatch(r"C\d*H\d*([A-Z][a-z]?\d*)*", formula) or any(
        atom not in _MONOISOTOPIC_DA for atom, _ in parts
    ):
        return None
    return sum(_MONOISOTOPIC_DA[atom] * int(count or 1) for atom, count in parts) - charge * _ELECTRON_DA
