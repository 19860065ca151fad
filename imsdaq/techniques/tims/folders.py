"""Calibrants and conditions from a Bruker .d folder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion, likeness
from imsdaq.readers.bruker import BrukerFile, open_bruker
from imsdaq.readers.ms.extraction import traces_of
from imsdaq.reference.known import Calibrant
from imsdaq.techniques.technique import Context
from imsdaq.techniques.tims.saved import Polarity, VendorScale
from imsdaq.techniques.tims.tables import Conditions
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import find_peaks
from imsdaq_calibration.reference_ions import REFERENCE_IONS, ion_at

BRUKER_TEMPERATURE_K = 305.0
"""At which the vendor's software converts between 1/K0 and CCS."""
_WINDOW_PPM = 30.0
_FEWEST_SCANS_IN_PEAK = 5
_RIVAL_HEIGHT = 0.3


class TimsFolder:
    """A folder with TIMS on, in one polarity and under one calibration of the vendor's."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.file: BrukerFile = open_bruker(path)
        separations = self.file.separations
        if not separations:
            raise InputError(f"{path} was taken in transmission mode: it holds arrival times, not elution voltages.")
        kinds = {(each.polarity, each.scale.intercept, each.scale.slope_V) for each in separations}
        if len(kinds) > 1:
            raise InputError(f"{path} switches polarity or mobility calibration. Acquire each in a file of its own.")
        polarity, intercept, slope_V = kinds.pop()
        self.polarity: Polarity = "-" if polarity == "-" else "+"
        self.sign = -1 if polarity == "-" else 1
        self.stored = self.file.calibrations[polarity]
        self.vendor = VendorScale(
            C6=intercept,
            C7=slope_V,
            reference_list=self.stored.reference_list,
            reference_inv_k0={each.name: each.reference_inv_k0 for each in self.stored.calibrants},
        )

    @property
    def frame_conditions(self) -> Conditions:
        separations = self.file.separations
        found = {name: [getattr(each, name) for each in separations] for name in ("pressure_mbar", "ramp_V_per_s")}
        return {name: np.array(values) for name, values in found.items() if None not in values}

    @property
    def typical_conditions(self) -> Conditions:
        return {name: np.median(values, keepdims=True) for name, values in self.frame_conditions.items()}

    @property
    def calibration_conditions(self) -> Conditions:
        """When the vendor's software last calibrated. The frames' own stand in for what the file does not keep."""
        kept = {"pressure_mbar": self.stored.pressure_mbar, "ramp_V_per_s": self.stored.ramp_V_per_s}
        return self.typical_conditions | {name: np.array([value]) for name, value in kept.items() if value}

    def stored_calibrants(self, context: Context) -> tuple[list[Calibrant], list[float]]:
        """And their voltages."""
        remedy = "If the calibrants were sprayed in this acquisition, add --from-frames."
        if not self.stored.calibrants:
            raise InputError(f"{self.path} keeps no mobility calibrants for its polarity. {remedy}")
        rows = []
        for each in self.stored.calibrants:
            published = ion_at(each.mz or 0.0)
            ion = Ion(published.name if published else each.name, each.mz, each.charge)
            rows.append(Calibrant(f"{self.path}, {each.name}", ion, vendors_k0=1 / each.reference_inv_k0))
        if context.reference and all(likeness(row.ion, ion) == "different" for ion in context.sought for row in rows):
            names = ", ".join(row.label for row in rows)
            raise InputError(f"The reference has none of the calibrants in {self.path} ({names}). {remedy}")
        return rows, [each.voltage_V for each in self.stored.calibrants]

    def calibrants_in_frames(self, context: Context) -> tuple[list[Calibrant], list[float]]:
        """The reference's ions or, without one, the published ones, each at the tallest peak of its mobilogram."""
        wanted = context.sought or [Ion(each.name, each.mz, each.charge) for each in REFERENCE_IONS.values()]
        sought, evidence = [ion for ion in wanted if ion.mz and ion.charge * self.sign > 0], context.evidence
        size_V, mobilograms = self._mobilograms([ion.mz or 0.0 for ion in sought])
        rows, voltages_V, absent = [], [], []
        for ion, mobilogram in zip(sought, mobilograms, strict=True):
            if not (centres_V := _peak_voltages(size_V, mobilogram)):
                absent.append(ion.label)
                continue
            if len(centres_V) > 1:
                peaks = f"{ion.label} has peaks at {centres_V[0]:.1f} and {centres_V[1]:.1f} V."
                evidence.note("second-peak", f"{peaks} The first, which is taller, was taken.", ion.label)
            rows.append(Calibrant(f"{self.path}, m/z {ion.mz}", ion))
            voltages_V.append(self.sign * centres_V[0])
        if not rows:
            raise InputError(f"{self.path}: none of the {len(sought)} ions of its polarity has a peak in the frames.")
        if absent and context.reference:
            message = f"No peak in {self.path.name}, and so left out: {', '.join(absent)}."
            evidence.note("calibrant-absent", message, gravity="remark")
        evidence.read(self.file.database.folder / "analysis.tdf_bin")
        evidence.add(self.file.warnings)
        return rows, voltages_V

    def _mobilograms(self, mz: Sequence[float]) -> tuple[Array, Array]:
        """Summed over the MS1 frames, on the first frame's voltages. A later frame's ramp can lie a little apart."""
        size_V, total = None, np.zeros((len(mz), 1))
        for frame in self.file.frames():
            if frame.axis == "inv_k0":
                own_V = self.vendor.voltage_V(1 / frame.grid)
                size_V = own_V if size_V is None else size_V
                traces = traces_of(frame, mz, _WINDOW_PPM).intensity
                total = total + np.reshape([np.interp(size_V, own_V, each, 0, 0) for each in traces], (-1, len(size_V)))
        if size_V is None:
            raise InputError(f"{self.path} has no MS1 frames in which to find the calibrants.")
        return size_V, total


def _peak_voltages(size_V: Array, mobilogram: Array) -> list[float]:
    """The centre of the tallest peak, and then those of its rivals. Nothing for stray counts."""
    peaks = sorted(find_peaks(size_V, mobilogram) if mobilogram.any() else [], key=lambda peak: -peak.height)
    if not peaks:
        return []
    top = peaks[0]
    if np.count_nonzero(mobilogram[np.abs(size_V - top.centre_s) < top.fwhm_s]) < _FEWEST_SCANS_IN_PEAK:
        return []
    # A noisy or lopsided peak is fitted as several that are not resolved.
    parts = [peak for peak in peaks if abs(peak.centre_s - top.centre_s) < peak.fwhm_s + top.fwhm_s]
    centre_V = np.average([peak.centre_s for peak in parts], weights=[peak.height * peak.fwhm_s for peak in parts])
    rivals = [peak.centre_s for peak in peaks if peak not in parts and peak.height > _RIVAL_HEIGHT * top.height]
    return [float(centre_V), *rivals]
