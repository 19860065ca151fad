"""A Vaisala PTU300 in STOP mode, with its factory output format."""

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_PRESSURE_LIMIT_HPA = 0.25
_TEMPERATURE_LIMIT_K = 0.2
_TORR_PER_HPA = 0.750062
_SEA_LEVEL_HPA = 1013.25
_SLOW_REPLY_S = 2.0


class VaisalaSimulator(WireSimulator):
    fault_kinds = (
        *("frozen_reading", "overload", "sensor_error", "slow_reply"),
        *("sea_level_pressure", "wrong_pressure_unit", "wrong_temperature_unit"),
    )
    reply_end = ""  # lines and the prompt are put together here
    latency_s = 0.1

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self.echo = True
        self._last_reading = ""

    def power_cycle(self) -> None:
        self.echo = True

    def respond(self, command: str) -> str | None:
        echoed = f"{command}\r\n" if self.echo else ""
        lines = self._execute(command.upper().split())
        return echoed + "".join(f"{line}\r\n" for line in lines) + ">" * self.echo or None

    def _execute(self, words: list[str]) -> list[str]:
        match words:
            case ["?"]:
                return [
                    "PTU300 / 5.16",
                    f"Serial number  : {self.serial_number}",
                    "Serial mode    : STOP",
                    "Baud P D S     : 4800 E 7 1",
                    f"Echo           : {'ON' if self.echo else 'OFF'}",
                ]
            case ["ECHO", "ON" | "OFF" as state]:
                self.echo = state == "ON"
                return [f"Echo           : {state}"]
            case ["ERRS"]:
                return ["Error: E5 Temperature sensor open circuit." if self._has("sensor_error") else "No errors"]
            case ["FORM", "/"]:
                return ["OK"]
            case ["SEND"]:
                return [self._reading()]
        return []

    def _has(self, defect: str) -> bool:
        return self.bench.faults.stands(defect, self.name)

    def _reading(self) -> str:
        if not (self._last_reading and self.strikes("frozen_reading")):
            hectopascal = self.bench.room_pressure_Pa() / 100 + self.error_within("P", _PRESSURE_LIMIT_HPA)
            celsius = self.bench.room_temperature_K() - 273.15 + self.error_within("T", _TEMPERATURE_LIMIT_K)
            if self._has("sea_level_pressure"):
                hectopascal *= _SEA_LEVEL_HPA / (self.bench.design.pressure_Pa / 100)
            # FORM can spell a unit out as fixed text, which then stays when UNIT changes the number.
            if self._has("wrong_pressure_unit"):
                hectopascal *= _TORR_PER_HPA
            if self._has("wrong_temperature_unit"):
                celsius = celsius * 1.8 + 32
            self.bench.clock.sleep(_SLOW_REPLY_S * self._has("slow_reply"))
            pressure = "******" if self.strikes("overload") else f"{hectopascal:6.1f}"
            self._last_reading = f"P= {pressure} hPa T= {celsius:4.1f} 'C RH= 38.3 %RH"
        return self._last_reading
