"""A time-of-flight mass spectrometer behind the tube, with its maker's software writing UIMF.

It counts whatever leaves the tube, whether or not the gates and the field are what the acquisition meant.
"""

import math
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from imsdaq_simulators.bench import Bench, Remembered
from imsdaq_simulators.drift import CELLS, Array
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.operator import HandOperated
from imsdaq_simulators.uimf import FlightTube, Point, UimfWriter

_MASS_PEAK = (0.25, 0.5, 0.25)
_TRANSFER_SPREAD = 0.02


@dataclass(frozen=True)
class SpectrometerDesign:
    shots_per_frame: int = 25
    ions_per_push: float = 4.0
    """Of an ion of abundance 1, with both gates open."""
    background_per_push: float = 5e-4
    """At the m/z of each ion."""
    start_delay_s: float = 0.2
    transfer_s: float = 0.5e-3
    transfer_per_root_mz_s: float = 0.08e-3
    time_accuracy: float = 0.0
    tube: FlightTube = field(default_factory=FlightTube)

    def transfer_time_s(self, mz: float) -> float:
        return self.transfer_s + self.transfer_per_root_mz_s * math.sqrt(mz)


class MassSpectrometerSimulator(HandOperated):
    fault_kinds = ("lost_file", "repeated_file", "short_file")

    def __init__(self, bench: Bench, placement: Placement, design: SpectrometerDesign) -> None:
        super().__init__(bench, placement)
        self.design = design
        self.folder: Path | None = None
        """Nothing is recorded until it is set."""
        self.shots_per_file: int | None = None
        """None records until the operator stops it."""
        self._push_s = design.tube.push_period_ns * 1e-9 * (1 + self.error_within("clock", design.time_accuracy))
        self._noise = bench.chance.stream(f"{self.name} counts")
        self._writer: UimfWriter | None = None
        self._last_file: Path | None = None
        self._shots_left = math.inf
        self._began_s = self._frame_began_s = self._counted_until_s = 0.0
        self._expected: dict[float, Array] = {}
        self._counts_per_push = Remembered(bench, self._work_out_counts_per_push)
        bench.on_start_signal.append(self.begin)

    def follow(self, instruction: str) -> str:
        (self.begin if "start" in instruction else self.stop)()
        return ""

    def begin(self) -> None:
        if self._writer or self.folder is None or self.strikes("lost_file"):
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        number = 1 + len(list(self.folder.glob("*.uimf")))
        while (path := self.folder / f"simulated_{number}.uimf").exists():
            number += 1
        if self._last_file and self.strikes("repeated_file"):
            shutil.copyfile(self._last_file, path)
            return
        self._shots_left = self.shots_per_file or math.inf
        if self.strikes("short_file"):
            self._shots_left = 1
        self._began_s = self.bench.clock.now_s() + self.design.start_delay_s
        self._frame_began_s = self._counted_until_s = self._began_s
        self._writer, self._last_file = UimfWriter(path, self.design.tube, self._began_s), path

    def stop(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer, self._expected = None, {}

    def tick(self) -> None:
        """The bench is taken to have been as it is now since the last tick."""
        now_s = self.bench.clock.now_s()
        while self._writer and self._counted_until_s < now_s:
            period_s = self.bench.design.external_trigger_period_s or self.bench.period_s
            shots = int(min(self.design.shots_per_frame, self._shots_left))
            frame_ends_s = self._frame_began_s + shots * period_s
            until_s = min(now_s, frame_ends_s)
            scans = int(period_s / self._push_s)
            for mz, per_push in self._counts_per_push(scans).items():
                self._expected[mz] = (
                    self._expected.get(mz, 0.0) + per_push * (until_s - self._counted_until_s) / period_s
                )
            self._counted_until_s = until_s
            if until_s == frame_ends_s:
                start_s = self._frame_began_s - self._began_s
                self._writer.add_frame(start_s, shots * period_s, shots, scans, self._draw())
                self._frame_began_s, self._expected = frame_ends_s, {}
                self._shots_left -= shots
                if self._shots_left <= 0:
                    self.stop()

    def _work_out_counts_per_push(self, scans: int) -> dict[float, Array]:
        ions, period_s = self.bench.ions(), self.bench.period_s
        counts: dict[float, Array] = {}
        for ion, flux in zip(ions, self.bench.arriving(ions), strict=True):
            delay_s = self.design.transfer_time_s(ion.mz)
            angular = math.tau * np.arange(len(flux)) / period_s
            transfer = np.exp(-1j * angular * delay_s - 0.5 * (angular * _TRANSFER_SPREAD * delay_s) ** 2)
            arriving = np.fft.irfft(flux * transfer, CELLS)
            at_pushes = np.interp(np.arange(scans) * self._push_s * CELLS / period_s, np.arange(CELLS), arriving)
            so_far = counts.get(ion.mz, self.design.background_per_push)
            counts[ion.mz] = so_far + self.design.ions_per_push * np.clip(at_pushes, 0, None)
        return counts

    def _draw(self) -> list[Point]:
        counted: dict[tuple[int, int], int] = {}
        for mz, expected in self._expected.items():
            first_bin = round(self.design.tube.bin_of(mz)) - len(_MASS_PEAK) // 2
            counts = self._noise.poisson(np.outer(expected, _MASS_PEAK))
            for scan, offset in np.argwhere(counts).tolist():
                place = (scan, first_bin + offset)
                counted[place] = counted.get(place, 0) + int(counts[scan, offset])
        return sorted((*place, count) for place, count in counted.items())
