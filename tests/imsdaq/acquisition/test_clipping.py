"""Which shots that run off the digitizer's range cost a field."""

import numpy as np
import pytest

from benchmarks.known_peaks import KnownPeaks, planned
from imsdaq.acquisition.faraday import FaradayPlate
from imsdaq_drivers.roles import Shot

RANGE_V = 2.5


class Clipping(KnownPeaks):
    """`added_V` gives what else each shot holds, from its number."""

    def __init__(self, added_V, heights_V=(1.0, 0.8, 0.6)):
        super().__init__(0.02, heights_V)
        self.added_V, self.reads = added_V, 0

    def read_shot(self, timeout_s):
        self.reads += 1
        signal_V = super().read_shot(timeout_s).signal_V + self.added_V(self.reads)
        return Shot(signal_V.clip(-RANGE_V, RANGE_V), bool(np.abs(signal_V).max() >= RANGE_V))


def burst_V(first, last, size_V=9.0):
    return size_V * np.isin(np.arange(2048), range(first, last))


def recorded(digitizer):
    method, visit = planned("stepped_field", averages=100, **KnownPeaks.METHOD)
    return FaradayPlate(digitizer, method).record(visit.steps[0], visit.steps[0].program, lambda *_: None)


@pytest.mark.parametrize("size_V", [9.0, -9.0])
def test_clipping_at_the_gates_edges_costs_nothing(size_V):
    recording = recorded(Clipping(lambda _: burst_V(0, 4, size_V) + burst_V(13, 17, size_V)))
    assert not recording.problems and recording.traces["faraday"].clipped_shots == 0


def test_a_rare_clipped_shot_is_taken_again():
    digitizer = Clipping(lambda read: burst_V(500, 900) * (read in (7, 60)))
    recording = recorded(digitizer)
    trace = recording.traces["faraday"]
    assert not recording.problems and (trace.shots, trace.clipped_shots, digitizer.reads) == (100, 2, 102)
    assert trace.values == pytest.approx(digitizer.signal_V, abs=0.01)


@pytest.mark.parametrize("spike_V", [0.0, 9.0, -9.0])
def test_a_clipped_peak_costs_the_field_with_or_without_a_spike(spike_V):
    assert list(recorded(Clipping(lambda _: burst_V(0, 4, spike_V), (1.0, 4.5, 0.6))).problems) == ["clipping"]


def test_hum_that_is_taller_than_the_ions_does_not_hide_them():
    hum_V = np.sin(2 * np.pi * 60 * 40e-6 * np.arange(2048))
    assert not recorded(Clipping(lambda _: hum_V)).problems
    assert list(recorded(Clipping(lambda _: hum_V, (0.0,) * 3)).problems) == ["no signal"]
