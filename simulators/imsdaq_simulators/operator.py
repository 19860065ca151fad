"""A person at the bench, who reads the prompts and does what they say, and the things they work by hand."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Simulator

_REACTION_S = 5.0
_ABOUT_HALF = 0.45


class HandOperated(Simulator):
    def start(self) -> dict[str, Any]:
        return {}

    def stop(self) -> None:
        """There is no server."""

    @abstractmethod
    def follow(self, instruction: str) -> str:
        """Carry the instruction out, and return what the operator types."""

    def stated_error(self, setting: str) -> float:
        return self.error_within(setting, self.placement.settings.get(setting) or 0.0)


class KnobSupply(HandOperated):
    def follow(self, instruction: str) -> str:
        output = self.bench.high_voltage
        if switch := re.search(r"high voltage (ON|OFF)", instruction):
            output.drive(0.0, enabled=switch[1] == "ON")
            return "" if output.enabled else "off"
        if knob := re.search(r"slowly to (-?\d+) V", instruction):
            output.drive(float(knob[1]) * (1 + self.error_within("knob", 0.002)), enabled=output.enabled)
            return ""
        return f"{output.volts() / 1000:.2f} kV"


class HandheldMeter(HandOperated):
    def follow(self, instruction: str) -> str:
        volts = self.bench.meter_terminal_V(self.name) * (1 + self.stated_error("reading_accuracy"))
        return f"{volts + self.stated_error('offset_accuracy_V'):.4f} V"


class WallGauges(HandOperated):
    def follow(self, instruction: str) -> str:
        if "pressure" in instruction:
            torr = self.bench.room_pressure_Pa() / 133.322 + self.stated_error("pressure_accuracy_Torr")
            return f"{torr:.1f} Torr"
        return f"{self.bench.room_temperature_K() - 273.15 + self.stated_error('temperature_accuracy_K'):.1f} °C"


class SimulatedOperator:
    def __init__(self, bench: Bench, simulators: Iterable[Simulator]) -> None:
        self._bench = bench
        self._by_hand = {each.name: each for each in simulators if isinstance(each, HandOperated)}

    def ask(self, question: str) -> str:
        self._bench.clock.sleep(_REACTION_S)
        if (answer := self._change_the_tube(question)) is not None:
            return answer
        for meter, probe in self._bench.chain.probes.items():
            if touch := re.search(rf"\b{re.escape(meter)}: touch its probe to gate (\d)", question):
                probe.gate = int(touch[1])
                return ""
            if re.search(rf"\b{re.escape(meter)}: take its probe off", question):
                probe.gate = None
                return ""
        for name, instrument in self._by_hand.items():
            if addressed := re.search(rf"\b{re.escape(name)}: (.*)", question):
                return instrument.follow(addressed[1])
        return ""

    def _change_the_tube(self, question: str) -> str | None:
        """What the operator types, or None if the question is about something else."""
        bench = self._bench
        if flow := re.search(r"drift gas's flow (?:back to|to about) (\d+(?:\.\d+)?)", question):
            bench.set_gas_flow(math.copysign(float(flow[1]), bench.gas.flow_L_per_min))
        elif "ion current" in question:
            bench.scale_ion_current(1.0 if "current back" in question else _ABOUT_HALF)
        elif "Swap the two pulsers" in question:
            bench.swap_pulsers()
        elif "flow meter" not in question:
            return None
        if "meter shows" in question:
            return f"{abs(bench.gas.flow_L_per_min / bench.gas.flow_per_reading):.3g} L/min"
        return "done"
