"""Brings the tube to a voltage, waits until it is steady, and has the gates' voltages read."""

from collections import deque
from collections.abc import Callable
from functools import partial

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.monitor import Monitor, Reading
from imsdaq.acquisition.safety import over_limit
from imsdaq.acquisition.stopping import Stop, wait
from imsdaq.core.errors import ImsdaqError
from imsdaq.sequences.method import Settling
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.roles import Instrument, flicker_V

_READINGS_THAT_AGREE = 3
_READING_INTERVAL_S = 0.5
_READBACK_STEP_V = 1.0
_WAIT_FOR_A_KNOB_S = 5.0
_DIVIDER_ERROR = 0.1


class VoltageControl:
    def __init__(self, instruments: Instruments, monitor: Monitor, settling: Settling, stop: Stop) -> None:
        self._instruments = instruments
        self._monitor = monitor
        self._settling = settling
        self._stop = stop
        self._clock = instruments.context.clock
        self.set_V = 0.0

    def settle_at(self, set_V: float) -> list[Reading]:
        """Returns the readings that cannot be repeated while ions are measured."""
        readings = self.bring_supply_to(set_V)
        for gate in self._instruments.meters:
            readings += self._read_gate(gate)
        return readings

    def bring_supply_to(self, set_V: float) -> list[Reading]:
        """Reads no gate, so nobody is asked to reach into the tube."""
        self._stop.check()
        supply = self._instruments.supply
        if set_V != self.set_V:
            self._monitor.ramp(self.set_V, set_V)
            self.set_V = set_V
            wait(self._clock, self._stop, self._settling.wait_s)
        # The supply comes first: a meter that froze while the voltage was still moving would look steady.
        if supply.pace == "polled":
            self._until_steady(supply, lambda: self._monitor.read_supply()[0], _READBACK_STEP_V)
            return []
        wait(self._clock, self._stop, _WAIT_FOR_A_KNOB_S)
        return self._monitor.read_supply()

    def _read_gate(self, gate: int) -> list[Reading]:
        meter = self._instruments.meters[gate]
        ask = self._instruments.operator_at(meter.name).ask
        read = partial(self._monitor.read_meter, gate, self.set_V)
        if self._instruments.bench.divider.probes == "stay":
            if meter.pace != "polled":
                return [self._within_limit(gate, read())]
            if gate == 1:
                self._within_limit(gate, self._until_steady(meter, read))
            return []
        self._stop.check()
        ask(f"HIGH VOLTAGE IS ON. {meter.name}: touch its probe to gate {gate}, then press Enter.")
        reading = self._until_steady(meter, read) if meter.pace == "polled" else read()
        self._within_limit(gate, reading)
        ask(f"{meter.name}: take its probe off the tube, then press Enter.")
        return [reading]

    def _within_limit(self, gate: int, reading: Reading) -> Reading:
        """A supply that is not what the bench file says reads back wrongly too. Then only a meter sees the truth."""
        tube_V = abs(reading.value / self._instruments.reading_per_volt[gate])
        if over_limit(tube_V, limit_V := self._instruments.bench.tube.max_voltage_V, _DIVIDER_ERROR * limit_V):
            self._monitor.vigil.abort(
                ImsdaqError(
                    f"Going by {self._instruments.meters[gate].name}, the tube has {tube_V:.0f} V, which is above "
                    f"tube.max_voltage. Check the supply's rating, the probe's ratio and the divider's resistances."
                )
            )
            self._stop.check()
        return reading

    def _until_steady(self, instrument: Instrument, read: Callable[[], Reading], least_V: float = 0.0) -> Reading:
        give_up_s = self._clock.now_s() + self._settling.timeout_s
        recent: deque[float] = deque(maxlen=_READINGS_THAT_AGREE)
        while True:
            due_s = self._clock.now_s() + _READING_INTERVAL_S
            recent.append((reading := read()).value)
            self._monitor.flush()
            allowed = max(self._settling.tolerance * abs(reading.value), least_V, flicker_V(instrument))
            if len(recent) == recent.maxlen and max(recent) - min(recent) <= allowed:
                return reading
            if len(recent) == recent.maxlen and self._clock.now_s() > give_up_s:
                raise InstrumentError(
                    f"{instrument.name} was not steady after {self._settling.timeout_s:g} s at {self.set_V:g} V. "
                    "Look for a discharge or a loose probe, or widen settling.tolerance."
                )
            wait(self._clock, self._stop, due_s - self._clock.now_s())
