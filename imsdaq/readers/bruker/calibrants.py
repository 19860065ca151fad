"""The ions with which the vendor's software last calibrated the mobility axis."""

import re
from dataclasses import dataclass

import numpy as np

from imsdaq.readers.bruker.axes import Ramp
from imsdaq.readers.bruker.database import Database
from imsdaq_calibration.mobility import Array

_ELECTRON_DA = 0.000548579909
_MONOISOTOPIC_DA = {
    "H": 1.00782503223, "C": 12.0, "N": 14.00307400443, "O": 15.99491461957, "F": 18.99840316273,
    "Na": 22.989769282, "P": 30.97376199842, "S": 31.9720711744, "Cl": 34.968852682, "K": 38.9637064864,
}  # fmt: skip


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
    date: str | None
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
    texts = (info.get("ReferenceMobilityList") or None, info.get("MobilityCalibrationDateTime") or None)
    return StoredCalibration(calibrants, *texts, pressure_mbar or None, rate)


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
