"""From a mass spectrometer's frames to the traces of a step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.ms.extraction import Traces, added, trace_name, traces_of
from imsdaq.readers.ms.frames import Frame
from imsdaq.sequences.method import Method
from imsdaq.storage.records import Trace
from imsdaq_calibration.reference_ions import ion_at, mixture_of

_LEAST_SHARE_OF_WINDOW = 0.9
_UNEVEN_BINS = 0.1
_FEWEST_BINS = 16


@dataclass(frozen=True)
class Extraction:
    """Which ions are followed, by the name of their trace, and how wide their m/z windows are."""

    ions: dict[str, float]
    ppm: float
    method: Method

    @classmethod
    def of(cls, method: Method, ppm: float, further_mz: Sequence[float] = ()) -> "Extraction":
        ions = {ion.name: ion.mz for ion in mixture_of(method.named_ions)} if method.named_ions else {}
        for mz in (*method.mz, *further_mz):
            if not ((known := ion_at(mz)) and known.name in ions):
                ions[trace_name(mz)] = mz
        return cls(ions, ppm, method)

    def from_frame(self, frame: Frame, source: object) -> Traces:
        traces = traces_of(frame, list(self.ions.values()), self.ppm)
        traces.require("arrival_ms", source)
        return traces


class StepSum:
    """The frames of one step, added up as they are read."""

    def __init__(self, extraction: Extraction, source: object) -> None:
        self.total: Traces | None = None
        self.recorded_s: float | None = 0.0
        """None if the file does not say how long its frames took."""
        self.longest_frame_s = 0.0
        self._extraction = extraction
        self._source = source

    def add(self, frame: Frame) -> Traces:
        part = self._extraction.from_frame(frame, self._source)
        self.total = added(self.total, part) if self.total else part
        self.recorded_s = (
            None if self.recorded_s is None or not frame.duration_s else self.recorded_s + frame.duration_s
        )
        self.longest_frame_s = max(self.longest_frame_s, frame.duration_s or 0.0)
        return part

    def traces(self, period_s: float, planned_shots: int) -> dict[str, Trace]:
        """Sums over the frames, in the file's own intensities."""
        if self.total is None:
            raise InputError(f"{self._source} holds no frame of MS1 spectra. Record it again.")
        time_s, window_s = self.total.grid / 1e3, self._extraction.method.recorded_s
        if len(time_s) < _FEWEST_BINS or time_s[-1] < _LEAST_SHARE_OF_WINDOW * window_s:
            raise InputError(
                f"The arrival times of {self._source} end at {1e3 * time_s.max(initial=0):.3g} ms, but the method's "
                f"window is {1e3 * window_s:.3g} ms. Make the mass spectrometer's cycle and the method's period agree."
            )
        even_s, interval_s = np.linspace(time_s[0], time_s[-1], len(time_s), retstep=True)
        if np.abs(time_s - even_s).max() > _UNEVEN_BINS * interval_s:
            raise InputError(f"The arrival times of {self._source} are unevenly spaced. Export it with all its bins.")
        shots = max(1, round(self.recorded_s / period_s)) if self.recorded_s else planned_shots
        return {
            name: Trace(unit="counts", first_s=time_s[0], interval_s=interval_s, values=values, shots=shots)
            for name, values in zip(self._extraction.ions, self.total.intensity, strict=True)
        }
