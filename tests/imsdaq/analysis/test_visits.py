import numpy as np

from imsdaq.analysis.measurement import FittedTrace
from imsdaq.analysis.visits import Slot, Visits
from imsdaq.core.notices import Evidence
from imsdaq_calibration.peaks import Peak


def test_a_spoilt_trace_is_mentioned_once_for_all_its_ions():
    voltage_V, k0 = np.array([2000.0, 2500, 3000, 3500]), (1.08, 0.95, 0.86)
    slots = tuple(Slot(visit, 1, ends_at_gate_2=True) for visit in range(4))
    visits = Visits(10.0, 4.0, voltage_V, np.full(4, 760.0), np.full(4, 273.15), slots, lambda _: ())
    peaks = [[Peak(100 / each / volts, 1e-6, 5e-4, 1.0, 2e-4) for each in k0] for volts in voltage_V[:3]]
    traces = [FittedTrace("plate", "", 1, np.zeros(0), np.zeros(0), each) for each in (*peaks, [])]
    visits.ions_in(traces, "T5A, T6A, T7A", evidence := Evidence())
    assert evidence.notices == ["T5A, T6A, T7A have no clean peak in 1 of 4 visits to a field; those are left out."]
