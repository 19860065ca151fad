"""A GAA MIPS: its digital outputs, and time tables of one loop that switch them."""

import re

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.drift import GateLine
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_OUTPUTS = "ABCDEFGHIJKLMNOP"
_CLOCKS_HZ = tuple(84_000_000 // divider for divider in (2, 8, 32, 128))
_CLOCK_ERROR_LIMIT = 5e-5
_LOADING_S = 26e-6
_TABLE = re.compile(r"STBLDAT;0:\[\w:(\d+),((?:\d+(?::[A-P]:[01])+,)+)(\d+):\];")
_COMMAND, _ARGUMENT, _ALREADY_LOCAL, _ALREADY_TABLE, _NO_TABLE, _NOT_TABLE_MODE, _NOT_READY = range(1, 8)
_TOO_BIG, _NOT_LOCAL = 10, 27


class _Refused(Exception):
    """With the code that GERR will give."""


class GaaMipsSimulator(WireSimulator):
    fault_kinds = ("knob_pressed", "overload")
    reply_end = ""  # it differs between acknowledgements and values
    latency_s = 0.004

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        settings = placement.settings
        self._wired = [settings.get(f"gate_{gate}", {}).get("output", "AB"[gate - 1]) for gate in (1, 2)]
        self._sync = settings.get("sync_output", "C")
        self._second_s = 1 + self.error_within("clock", _CLOCK_ERROR_LIMIT)
        self.power_cycle()

    def power_cycle(self) -> None:
        self.levels = dict.fromkeys(_OUTPUTS, False)
        self.status = "IDLE"
        self._clock_Hz = _CLOCKS_HZ[-1]
        self._trigger = "SW"
        self._reports = True
        self._error = 0
        self._points: list[tuple[int, dict[str, bool]]] = []
        self._repeats = self._length = 0
        self._drive()

    def respond(self, command: str) -> str | None:
        before = self.status
        try:
            value = self._load(command) if command.startswith("STBLDAT") else self._execute(command.split(","))
            reply = "\x06\n\r" if value is None else f"\x06{value}\r\n"
        except _Refused as refusal:
            self._error, reply = refusal.args[0], "\x15?\n\r"
        self._drive()
        report = {"READY": "TBLRDY\n\r\n", "TRIGGERED": "TBLTRIG\n\r\n", "ABORTED": "ABORTED\n"}.get(self.status, "")
        return reply + report * (self._reports and self.status != before)

    @property
    def _in_table_mode(self) -> bool:
        return self.status in ("READY", "TRIGGERED")

    def _execute(self, words: list[str]) -> str | None:
        match words:
            case ["GVER"]:
                return "Version 1.264, Jan 1, 2026"
            case ["GNAME"]:
                return self.serial_number
            case ["GERR"]:
                return str(self._error)
            case ["GTBLFRQ"]:
                return str(self._clock_Hz)
            case ["GTBLSTA"]:
                return self.status
            case ["GDIO", output] if output in self.levels:
                return str(int(self.levels[output]))
            case ["SDIO", output, "0" | "1" as level] if output in self.levels:
                self.levels[output] = level == "1"
            case ["STBLREPLY", "TRUE" | "FALSE" as state]:
                self._reports = state == "TRUE"
            case ["MUTE", "OFF"] | ["ECHO", "FALSE"]:
                pass
            case ["STBLCLK", rate] if rate in map(str, _CLOCKS_HZ):
                _refuse_if(self._in_table_mode, _NOT_TABLE_MODE)
                self._clock_Hz = int(rate)
            case ["STBLTRG", "SW" | "POS" | "NEG" | "EDGE" as trigger]:
                _refuse_if(self._in_table_mode, _NOT_TABLE_MODE)
                self._trigger = trigger
            case ["SMOD", "TBL"]:
                _refuse_if(self._in_table_mode, _ALREADY_TABLE)
                _refuse_if(not self._points, _NO_TABLE)
                self.status = "READY"
            case ["SMOD", "LOC"]:
                _refuse_if(not self._in_table_mode, _ALREADY_LOCAL)
                self.status = "IDLE"
            case ["TBLSTRT"]:
                _refuse_if(not self._in_table_mode, _NOT_TABLE_MODE)
                self.status = "ABORTED" if self.strikes("knob_pressed") else "TRIGGERED"
            case ["TBLABRT"]:
                _refuse_if(not self._in_table_mode, _NOT_READY)
                self.status = "ABORTED"
            case _:
                known = words[0] in ("GDIO", "SDIO", "STBLREPLY", "STBLCLK", "STBLTRG", "SMOD")
                raise _Refused(_ARGUMENT if known else _COMMAND)
        return None

    def _load(self, command: str) -> str | None:
        _refuse_if(self.status == "TRIGGERED", _NOT_LOCAL)
        self._points = []
        _refuse_if(self.strikes("overload"), _TOO_BIG)
        if not (table := _TABLE.fullmatch(command)):
            raise _Refused(_ARGUMENT)
        self._repeats, self._length = int(table[1]), int(table[3])
        for point in table[2].split(",")[:-1]:
            tick, *changes = point.split(":")
            levels = {output: level == "1" for output, level in zip(changes[::2], changes[1::2], strict=True)}
            self._points.append((int(tick), levels))
        return None

    def _drive(self) -> None:
        """Only a table that goes on repeating is played; one that would end is taken to have ended."""
        period_s: float | None = None
        length_s = self._length / self._clock_Hz * self._second_s
        if self._trigger == "SW":
            period_s = length_s if self.status == "TRIGGERED" and self._repeats == 0 else None
        elif self._in_table_mode and self._repeats == 1:
            period_s = self.bench.design.external_trigger_period_s
            period_s = period_s if period_s and period_s >= length_s else None
        first, second, sync = (self._line(output, period_s) for output in (*self._wired, self._sync))
        self.bench.gate_lines = (first, second)
        self.bench.period_s = period_s or self.bench.period_s
        self.bench.sync_running = bool(sync.pulses_s) and sync.pulses_s[0][0] == 0

    def _line(self, output: str, period_s: float | None) -> GateLine:
        changes = [(tick, levels[output]) for tick, levels in self._points_in_time() if output in levels]
        if period_s is None or not changes:
            return GateLine(self.levels[output])
        tick_s = self._second_s / self._clock_Hz
        rests_high, pulses, since_s = changes[-1][1], [], None
        for tick, high in changes:
            if high != rests_high and since_s is None:
                since_s = tick * tick_s
            elif high == rests_high and since_s is not None:
                pulses.append((since_s, tick * tick_s - since_s))
                since_s = None
        return GateLine(rests_high, tuple(pulses))

    def _points_in_time(self) -> list[tuple[int, dict[str, bool]]]:
        """A time point that comes while the one before is still being served is missed, with all after it."""
        played = self._points[:1]
        for point in self._points[1:]:
            if (point[0] - played[-1][0]) / self._clock_Hz < _LOADING_S:
                break
            played.append(point)
        return played


def _refuse_if(condition: bool, code: int) -> None:
    if condition:
        raise _Refused(code)
