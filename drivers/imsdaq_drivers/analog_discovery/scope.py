"""Single shots from the oscilloscope, triggered at the start of each gate sequence."""

import math
from typing import Any, NamedTuple

from pydwf import DwfAcquisitionMode, DwfAnalogInFilter, DwfState

from imsdaq_drivers.analog_discovery.settings import AnalogDiscoverySettings
from imsdaq_drivers.analog_discovery.triggers import Edge
from imsdaq_drivers.context import Clock
from imsdaq_drivers.errors import LinkError
from imsdaq_drivers.roles import Sampling, Shot

_OFFSET_SETTLING_S = 2.0  # as in Digilent's SDK samples
_POLL_S = 0.001
_CLIPPED_SHARE_OF_RANGE = 0.499
_LOGIC_RANGE_V = 50.0  # the 5 V range ends at ±2.5 V


class _Input(NamedTuple):
    channel: int
    sign: float
    range_V: float
    offset_V: float


class Scope:
    def __init__(self, name: str, device: Any, settings: AnalogDiscoverySettings, clock: Clock) -> None:
        self._name = name
        self._in = device.analogIn
        self._clock = clock
        sign = 1.0 if settings.peaks_point == "up" else -1.0
        asked = (
            _Input(settings.channel - 1, sign, settings.range_V, settings.offset_V),
            _Input(2 - settings.channel, 1.0, _LOGIC_RANGE_V, 0.0),
        )
        for each in asked:
            self._in.channelEnableSet(each.channel, True)
            self._in.channelFilterSet(each.channel, DwfAnalogInFilter.Average)
            self._in.channelRangeSet(each.channel, each.range_V)
            self._in.channelOffsetSet(each.channel, each.offset_V)  # after the range, which may move it
        self._in.configure(True, False)
        self._amplifier, self._spare = (
            each._replace(
                range_V=self._in.channelRangeGet(each.channel), offset_V=self._in.channelOffsetGet(each.channel)
            )
            for each in asked
        )
        self._input = self._amplifier
        self._settled_at_s = clock.now_s() + _OFFSET_SETTLING_S
        self._sampling = Sampling(0.0, 0.0, 0)
        self._not_before_s = 0.0

    def start(self, window_s: float, edge: Edge, *, spare: bool) -> Sampling:
        self._input = self._spare if spare else self._amplifier
        self._clock.sleep(self._settled_at_s - self._clock.now_s())
        largest = int(self._in.bufferSizeInfo()[1])
        self._in.acquisitionModeSet(DwfAcquisitionMode.Single)
        self._in.frequencySet(largest / window_s)
        rate_Hz = float(self._in.frequencyGet())
        self._in.bufferSizeSet(min(largest, math.floor(window_s * rate_Hz)))
        samples = int(self._in.bufferSizeGet())
        self._in.triggerAutoTimeoutSet(0.0)  # or a missing trigger would yield an untriggered shot
        self._in.triggerSourceSet(edge.source)
        self._in.triggerConditionSet(edge.slope)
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
        channel, sign, range_V, offset_V = self._input
        signal_V = self._in.statusData(channel, self._sampling.samples)
        swing_V = max(signal_V.max() - offset_V, offset_V - signal_V.min())
        return Shot(sign * signal_V, bool(swing_V >= _CLIPPED_SHARE_OF_RANGE * range_V))

    def stop(self) -> None:
        self._in.configure(False, False)

    def _rearmed(self) -> None:
        self._not_before_s = self._clock.now_s() + self._sampling.samples * self._sampling.interval_s
