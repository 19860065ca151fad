"""An SRS PS365 (+10 kV) or PS355 (-10 kV)."""

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_FULL_SCALE_V = 10000.0
_FULL_SCALE_A = 1e-3
_SET_ERROR_OF_FULL_SCALE = 6e-4
_EXECUTION_ERROR, _COMMAND_ERROR = 16, 32
_ILLEGAL_VALUE, _UNKNOWN_COMMAND, _MISSING_PARAMETER, _BAD_FLOAT = 10, 111, 116, 118


class SrsPs300Simulator(WireSimulator):
    fault_kinds = ("trip", "sag", "stuck_on")
    reply_end = "\n"

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self.sign = -1 if placement.settings.get("polarity") == "negative" else 1
        self.values = {
            "VSET": 0.0,
            "VLIM": self.sign * _FULL_SCALE_V,
            "ILIM": 1.05 * _FULL_SCALE_A,
            "ITRP": 1.05 * _FULL_SCALE_A,
            "TMOD": 0.0,
            "SMOD": 0.0,
        }
        self.on = False
        self._sag = 1.0
        self._latched = 0
        self._events = 0
        self._last_error = 0
        self._gain = 1 + self.error_within("gain", _SET_ERROR_OF_FULL_SCALE)

    def respond(self, command: str) -> str | None:
        if self.on and (self.strikes("trip") or self.bench.supply_current_A() > self.values["ITRP"]):
            self.on = False
            self._latched |= 4
        self._sag = 0.9 if self.on and self.strikes("sag") else 1.0
        replies = [reply for part in command.upper().split(";") if (reply := self._execute(part.strip()))]
        target_V = self.values["VSET"] * self._gain * self._sag * self.on
        if (target_V, self.on) != (self.bench.high_voltage.target_V, self.bench.high_voltage.enabled):
            self.bench.high_voltage.drive(target_V, enabled=self.on)
        return ";".join(replies) or None

    def _execute(self, command: str) -> str | None:
        word, rest = command[:4], command[4:].strip()
        if rest == "?":
            return self._query(word)
        if word in self.values:
            self._assign(word, rest)
        elif command == "HVON":
            self.on = True
        elif command == "HVOF":
            self.on = self.on and self.strikes("stuck_on")
        elif command in ("TCLR", "*CLS"):
            self._latched = 0
        else:
            self._fail(_COMMAND_ERROR, _UNKNOWN_COMMAND)
        return None

    def _query(self, word: str) -> str | None:
        output_V = self.bench.high_voltage.volts() / self._gain
        if word == "*IDN":
            model = "PS365" if self.sign > 0 else "PS355"
            return f"StanfordResearchSystems,{model},{self.serial_number},1.00"
        if word == "*ESR":
            events, self._events = self._events, 0
            return str(events)
        if word == "*STB":
            latched, self._latched = self._latched, 0
            return str(latched | 128 * self.on | (abs(output_V - self.values["VSET"] * self.on) < 2))
        if word in ("LERR", "TMOD", "SMOD"):
            return str(int(self.values.get(word, self._last_error)))
        readable = {**self.values, "VOUT": round(output_V), "IOUT": round(self.bench.supply_current_A(), 6)}
        if word not in readable:
            self._fail(_COMMAND_ERROR, _UNKNOWN_COMMAND)
            return None
        mantissa, exponent = f"{readable[word]:.4E}".split("E")
        return f"{mantissa}E{int(exponent)}"

    def _assign(self, word: str, text: str) -> None:
        try:
            value = float(text)
        except ValueError:
            self._fail(_COMMAND_ERROR, _BAD_FLOAT if text else _MISSING_PARAMETER)
            return
        allowed = {
            "VSET": 0 <= value * self.sign <= abs(self.values["VLIM"]) and not self.values["SMOD"],
            "VLIM": abs(self.values["VSET"]) <= value * self.sign <= _FULL_SCALE_V,
            "ILIM": 0 <= value <= 1.05 * _FULL_SCALE_A,
            "ITRP": 0 <= value <= 1.05 * _FULL_SCALE_A,
        }.get(word, value in (0, 1))
        if allowed:
            self.values[word] = round(value) if word[0] == "V" else value
        else:
            self._fail(_EXECUTION_ERROR, _ILLEGAL_VALUE)

    def _fail(self, event: int, code: int) -> None:
        self._events |= event
        self._last_error = code
