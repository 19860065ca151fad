"""Single shots from the oscilloscope, triggered by the gate sequence."""

import math
from typing import Any

from pydwf import DwfAcquisitionMode, DwfAnalogInFilter, DwfState, DwfTriggerSlope

from imsdaq_drivers.analog_discovery.settings import AnalogDiscoverySettings
from imsdaq_drivers.context import Clock
from imsdaq_drivers.errors import LinkError
from imsdaq_drivers.roles import Sampling, Shot

_OFFSET_SETTLING_S = 2.0  # as in Digilent's SDK samples
_POLL_S = 0.001
_CLIPPED_SHARE_OF_RANGE = 0.499


class Scope:
    def __init__(self, name: str, device: Any, settings: AnalogDiscoverySettings, clock: Clock) -> None:
        self._name = name
        self._in = device.analogIn
        self._clock = clock
        self._channel = settings.channel - 1
        self._sign = 1.0 if settings.peaks_point == "up" else -1.0
        self._in.channelEnableSet(self._channel, True)
        self._in.channelFilterSet(self._channel, DwfAnalogInFilter.Average)
        self._in.channelRangeSet(self._channel, settings.range_V)
        self._in.channelOffsetSet(self._channel, settings.offset_V)  # after the range, which may move it
        self._in.configure(True, False)
        self._range_V = float(self._in.channelRangeGet(self._channel))
        self._offset_V = float(self._in.channelOffsetGet(self._channel))
        self._settled_at_s = clock.now_s() + _OFFSET_SETTLING_S
        self._sampling = Sampling(0.0, 0.0, 0)
        self._not_before_s = 0.0

    def start(self, window_s: float, trigger_source: Any) -> Sampling:
        self._clock.sleep(self._settled_at_s - self._clock.now_s())
        largest = int(self._in.bufferSizeInfo()[1])
        self._in.acquisitionModeSet(DwfAcquisitionMode.Single)
        self._in.frequencySet(largest / window_s)
        rate_Hz = float(self._in.frequencyGet())
        self._in.bufferSizeSet(min(largest, math.floor(window_s * rate_Hz)))
        samples = int(self._in.bufferSizeGet())
        self._in.triggerAutoTimeoutSet(0.0)  # or a missing trigger would yield an untriggered shot
        self._in.triggerSourceSet(trigger_source)
        self._in.triggerConditionSet(DwfTriggerSlope.Rise)
        half_s = samples / rate_Hz / 2
        self._in.triggerPositionSet(half_s)  # counted from the middle of the buffer
        self._sampling = Sampling(float(self._in.triggerPositionGet()) - half_s, 1 / rate_Hz, samples)
        self._in.configure(True, True)
        self._rearmed()
        return self._sampling

    def read(self, timeout_s: float) -> Shot:
        give_up_s = self._clock.now_s() + timeout_s
        self._clock.sleep(self._not_before_s - self._clock.now_s())
        while True:
            overdue = self._clock.now_s() > give_up_s  # before asking, so that a stalled PC is no timeout
            if self._in.status(True) == DwfState.Done:
                break
            if overdue:
                raise LinkError(f"{self._name} saw no trigger in {timeout_s:.3g} s. Check the trigger cable.")
            self._clock.sleep(_POLL_S)
        self._rearmed()
        signal_V = self._in.statusData(self._channel, self._sampling.samples)
        swing_V = max(signal_V.max() - self._offset_V, self._offset_V - signal_V.min())
        return Shot(self._sign * signal_V, bool(swing_V >= _CLIPPED_SHARE_OF_RANGE * self._range_V))

    def stop(self) -> None:
        self._in.configure(False, False)

    def _rearmed(self) -> None:
        self._not_before_s = self._clock.now_s() + self._sampling.samples * self._sampling.interval_s
