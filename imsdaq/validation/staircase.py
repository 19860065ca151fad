"""Takes the tube up in steps and reads it. Used only inside `Session.high_voltage`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.monitor import SUPPLY_CURRENT, SUPPLY_VOLTAGE, Monitor
from imsdaq.acquisition.stopping import Stop, wait
from imsdaq.sequences.flight import expected_gate_V, expected_reading_V
from imsdaq.storage.validation_file import VoltageStep
from imsdaq_drivers.roles import flicker_V
from imsdaq_drivers.supply import sign_of

STEADY_SHARE = 2e-4
LONGEST_WATCH_S = 60.0
_STEADY_FOR_S = 3.0
_LOOK_EVERY_S = 0.5
_READBACK_STEP_V = 1.0
_WAIT_UNWATCHED_S = 5.0
_HEADROOM = 0.9


def highest_safe_V(instruments: Instruments) -> float:
    """Within the limits of the tube, the supply, the probes and the meters."""
    bench, supply = instruments.bench, instruments.supply
    limits_V = [bench.tube.max_voltage_V, supply.limit_V]
    if supply.current_limit_A:
        limits_V.append(_HEADROOM * supply.current_limit_A * sum(each.value for each in bench.divider.sections))
    for gate, meter in instruments.meters.items():
        limits_V.append(
            _HEADROOM * bench.probes[gate].max_voltage_V / expected_gate_V(bench, gate, 1, while_reading=True)
        )
        limits_V.append(_HEADROOM * meter.full_scale_V / expected_reading_V(bench, gate, 1.0))
    return float(int(min(limits_V)))


class Staircase:
    """Voltages are magnitudes here: a reading of the wrong sign comes out negative."""

    def __init__(self, instruments: Instruments, gates: Sequence[int], stop: Stop) -> None:
        self._instruments = instruments
        self._gates = gates
        self._stop = stop
        self._clock = instruments.context.clock
        self._monitor = Monitor(instruments, lambda event: None, stop)
        self._sign = sign_of(instruments.supply.polarity)
        self._probes_stay = instruments.bench.divider.probes == "stay"
        self._set_V = 0.0

    def switch_on(self) -> None:
        self._stop.check()
        self._set_V = 0.0
        self._monitor.retrying(self._instruments.supply.switch_on)

    def step_to(self, set_V: float) -> VoltageStep:
        settling_s = self.settle_at(set_V)
        supply_V, current_A = self.read_supply()
        gates_V = {}
        for gate in self._gates:
            with self.probe_on(gate):
                gates_V[gate] = self.read_gate(gate)
        bench = self._instruments.bench
        return VoltageStep(
            set_V=set_V,
            supply_V=supply_V,
            current_A=current_A,
            gates_V=gates_V,
            expected_V={gate: expected_gate_V(bench, gate, set_V, while_reading=True) for gate in self._gates},
            settling_s=settling_s,
        )

    def settle_at(self, set_V: float, watched_gate: int | None = None) -> float | None:
        """Returns how long after the ramp it became steady; None if nothing can be watched unattended."""
        supply = self._instruments.supply
        self._monitor.ramp(self._sign * self._set_V, self._sign * set_V)
        self._set_V = set_V
        gate = watched_gate or self._gates[0]
        if self._probes_stay and (meter := self._instruments.meters[gate]).pace == "polled":
            step_V = flicker_V(meter) * self._instruments.bench.probes[gate].ratio.value
            return self._time_to_settle(lambda: self.read_gate(gate), step_V)
        if supply.pace == "polled":
            return self._time_to_settle(lambda: self.read_supply()[0], max(flicker_V(supply), _READBACK_STEP_V))
        wait(self._clock, self._stop, _WAIT_UNWATCHED_S)
        return None

    def read_supply(self) -> tuple[float, float | None]:
        values = {reading.channel: reading.value for reading in self._monitor.read_supply()}
        return self._sign * values[SUPPLY_VOLTAGE], values.get(SUPPLY_CURRENT)

    def read_gate(self, gate: int) -> float:
        reading = self._monitor.read_meter(gate, self._sign * self._set_V)
        return self._sign * reading.value * self._instruments.bench.probes[gate].ratio.value

    @contextmanager
    def probe_on(self, gate: int) -> Iterator[None]:
        if self._probes_stay:
            yield
            return
        name = self._instruments.meters[gate].name
        ask = self._instruments.operator_at(name).ask
        ask(f"HIGH VOLTAGE IS ON. {name}: touch its probe to gate {gate}, then press Enter.")
        yield
        ask(f"{name}: take its probe off the tube, then press Enter.")

    def _time_to_settle(self, read: Callable[[], float], step_V: float) -> float:
        began_s, readings = self._clock.now_s(), []
        while (now_s := self._clock.now_s() - began_s) < LONGEST_WATCH_S:
            readings.append((now_s, latest_V := read()))
            # Of the set point, so that a dead meter's noise counts as steady.
            allowed_V = max(STEADY_SHARE * max(abs(latest_V), 0.1 * self._set_V), step_V)
            unsteady_s = max((at_s for at_s, volts in readings if abs(volts - latest_V) > allowed_V), default=0.0)
            if now_s - unsteady_s >= _STEADY_FOR_S:
                return unsteady_s
            wait(self._clock, self._stop, _LOOK_EVERY_S)
        return LONGEST_WATCH_S
