"""An XP Glassman supply of the rating that the bench file states, with its communication watchdog."""

import re
import threading
from contextlib import ExitStack
from typing import Any

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_WATCHDOG_S = 1.5
_LOOK_EVERY_S = 0.1
_BODY_LENGTHS = {"S": 14, "Q": 1, "V": 1, "C": 2}
_SET_ERROR = 0.003
_MONITOR_NOISE_COUNTS = 0.15


class GlassmanSimulator(WireSimulator):
    fault_kinds = ("line_noise", "trip", "sag", "interlock", "stuck_on")
    command_frame = re.compile(rb"\x01([^\r\x01]*)\r")
    reply_end = "\r"
    latency_s = 0.02

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self._rated_V = float(placement.settings.get("full_scale_V", 10e3))
        self._rated_A = float(placement.settings.get("full_scale_current_A", 30e-3))
        sign = -1 if placement.settings.get("polarity") == "negative" else 1
        self._full_output_V = sign * self._rated_V * (1 + self.error_within("gain", _SET_ERROR))
        self._noise = bench.chance.stream(f"{self.name} noise")
        self._lock = threading.Lock()
        self._running = ExitStack()
        self._heard_s = bench.clock.now_s()
        self._programs = (0.0, 0.0)
        self._limiting = False
        self.watchdog_enabled = True
        self.on = False
        self.fault = False

    def start(self) -> dict[str, Any]:
        self._running.callback(self.bench.clock.every(_LOOK_EVERY_S, self._watch))
        return super().start()

    def stop(self) -> None:
        self._running.close()
        super().stop()

    def respond(self, command: str) -> str | None:
        self._watch()
        body, checksum = command[:-2], command[-2:]
        if body[:1] not in _BODY_LENGTHS:
            return _with_sum("E", "1")
        if len(body) > _BODY_LENGTHS[body[0]]:
            return _with_sum("E", "3")
        if len(body) < _BODY_LENGTHS[body[0]] or _with_sum("", body)[-2:] != checksum or self.strikes("line_noise"):
            return _with_sum("E", "2")
        with self._lock:
            self._heard_s = max(self._heard_s, self.bench.clock.now_s())
            if self.on and self.strikes("trip"):
                self.on, self.fault = False, True
            reply = self._execute(body)
            self._drive(0.9 if self.on and self.strikes("sag") else 1.0)
        return reply

    def _execute(self, body: str) -> str:
        if body[0] == "S":
            return self._set(body)
        if body[0] == "C":
            self.watchdog_enabled = body[1] == "0"
            return "A"
        if body[0] == "V":
            return _with_sum("B", "14")
        voltage = 1023 * self.bench.high_voltage.volts() / self._full_output_V
        voltage += self.on * self._noise.normal(0, _MONITOR_NOISE_COUNTS)
        current = 1023 * self.bench.supply_current_A() / self._rated_A
        monitors = "".join(f"{min(max(round(each), 0), 1023):03X}" for each in (voltage, current))
        return _with_sum("R", f"{monitors}000{self._limiting + 2 * self.fault + 4 * self.on}00")

    def _set(self, body: str) -> str:
        if not re.fullmatch("[0-9A-F]+", body[1:]):
            return _with_sum("E", "6")
        off, on, reset = (bool(int(body[13], 16) >> bit & 1) for bit in range(3))
        if off + on + reset > 1:
            return _with_sum("E", "4")
        if self.fault and not reset:
            return _with_sum("E", "5")
        self.fault = False
        self._programs = (0.0, 0.0) if reset else (int(body[1:4], 16) / 4095, int(body[4:7], 16) / 4095)
        if on:
            self.on = not self.strikes("interlock")
        elif off or reset:
            self.on = self.on and self.strikes("stuck_on")
        return "A"

    def _watch(self) -> None:
        with self._lock:
            if self.on and self.watchdog_enabled and self.bench.clock.now_s() - self._heard_s > _WATCHDOG_S:
                self.on, self._programs = False, (0.0, 0.0)
                self._drive()

    def _drive(self, sag: float = 1.0) -> None:
        """It holds the voltage, or the current if that limit comes first."""
        target_V = self._programs[0] * self._full_output_V * sag * self.on
        drawn_A, allowed_A = self.bench.chain.solve(target_V)[2], self._programs[1] * self._rated_A
        self._limiting = drawn_A > allowed_A
        if self._limiting:
            target_V *= allowed_A / drawn_A
        output = self.bench.high_voltage
        if (target_V, self.on) != (output.target_V, output.enabled):
            output.drive(target_V, enabled=self.on)


def _with_sum(letter: str, data: str) -> str:
    return f"{letter}{data}{sum(map(ord, data)) & 0xFF:02X}"
