"""The vendor's own calibrations: scan to voltage to 1/K0, and time of flight to m/z."""

from dataclasses import dataclass

import numpy as np

from imsdaq.readers.bruker.database import Row
from imsdaq_calibration.mobility import Array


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
