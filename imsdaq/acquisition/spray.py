"""Waits, with the high voltage on, until the ion signal has stopped changing."""

from collections import deque
from collections.abc import Callable, Mapping

import numpy as np

from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.core.errors import ImsdaqError
from imsdaq.settings.campaign import Spray
from imsdaq.storage.records import Conditions, Series, Trace
from imsdaq_calibration.baseline import find_baseline
from imsdaq_drivers.context import Clock

ION_SIGNAL = "ion_signal"


def wait_for_steady_spray(
    spray: Spray, read: Callable[[], Mapping[str, Trace]], clock: Clock, publish: Subscriber
) -> None:
    """`read` gives no traces for a reading that failed its checks. Every reading goes into the log."""
    give_up_s = clock.now_s() + spray.timeout_s
    recent: deque[float] = deque(maxlen=spray.readings)
    while True:
        recent.append(signal := sum(map(_area_per_shot, read().values()), 0.0))
        logged = Series(unit="1", time_s=np.array([clock.now_s()]), values=np.array([signal]))
        whole = len(recent) == spray.readings
        steady = whole and min(recent) > 0 and max(recent) - min(recent) <= spray.tolerance * max(recent)
        publish(Event("spray", {"signal": signal, "steady": steady}, Conditions(channels={ION_SIGNAL: logged})))
        if steady:
            return
        if whole and clock.now_s() > give_up_s:
            found = (
                f"still moved by {1 - min(recent) / max(recent):.0%}" if min(recent) > 0 else "was absent or unusable"
            )
            raise ImsdaqError(
                f"After {spray.timeout_s:g} s the ion signal {found}. Look at the spray and the detector, or widen "
                "spray.tolerance."
            )


def _area_per_shot(trace: Trace) -> float:
    area = float((trace.values - find_baseline(trace.values).values).sum())
    return area if trace.unit == "V" else area / trace.shots  # volts are a mean already, and counts a sum
