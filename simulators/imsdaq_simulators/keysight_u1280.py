"""A Keysight U1282A on DC volts, with its range fixed as the bench file says."""

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_STATUS_ON_DC_VOLTS = "000000000000L00200000"
# Fault: (index in the status text, what stands there).
_STATUS_FAULTS = {"max_min": (0, "1"), "null": (1, "1"), "peak_hold": (4, "4"), "hold": (7, "1"), "battery": (17, "1")}
_UNASKED = {"dial_turned": "*2", "log_entry": '"01058200100000"', "wrong_socket": "*I"}
_NOISE_COUNTS = 0.2


class KeysightU1280Simulator(WireSimulator):
    fault_kinds = (*_UNASKED, *_STATUS_FAULTS, "ac", "other_range", "frozen_reading", "overload")
    latency_s = 0.1

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self.function = "VOLT"
        self.range_V = float(placement.settings.get("range_V", 6.0))
        self._status = list(_STATUS_ON_DC_VOLTS)
        self._noise = bench.chance.stream(f"{self.name} noise")
        self._display = "+0.00000000E+00"

    def respond(self, command: str) -> str | None:
        unasked = "".join(f"{text}\r\n" for fault, text in _UNASKED.items() if self.strikes(fault))
        if command == "FETC?":
            return unasked + self._measure()
        replies = {
            "*IDN?": f"Keysight Technologies,U1282A,{self.serial_number},V1.03",
            "CONF?": f'"{self.function} {self.range_V:+.8E},{self.range_V / 6e4:+.8E}"',
            "STAT?": f'"{"".join(self._status)}"',
            "SYST:BATT?": "86%",
        }
        return unasked + replies.get(command, "*E")

    def _measure(self) -> str:
        """Keys that a fault presses stay pressed."""
        for fault, (index, mark) in _STATUS_FAULTS.items():
            if self.strikes(fault):
                self._status[index] = mark
        if self.strikes("ac"):
            self.function = "VOLT:AC"
        if self.strikes("other_range"):
            self.range_V *= 10
        if self._status[7] == "1" or self.strikes("frozen_reading"):
            return self._display
        stated, count_V = self.placement.settings, self.range_V / 6e4
        volts = self.bench.meter_terminal_V(self.name) if self.function == "VOLT" else 0.0
        volts *= 1 + self.error_within("gain", stated.get("reading_accuracy") or 0.0)
        volts += self.error_within("zero", max(0.0, (stated.get("offset_accuracy_V") or 0.0) - count_V))
        counts = round(volts / count_V + self._noise.normal(0, _NOISE_COUNTS))
        if abs(counts) > 66000 or self.strikes("overload"):
            return "-9.90000000E+37" if counts < 0 else "+9.90000000E+37"
        self._display = f"{counts * count_V:+.8E}"
        return self._display
