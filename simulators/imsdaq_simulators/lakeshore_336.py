"""A Lake Shore 336 with sensors spaced evenly along the tube, on the inputs that the bench file names."""

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_USUAL_GRADIENT_LIMIT_K = 0.4
_WARM_END_GRADIENT_K = 3.0
_INVALID, _SENSOR_ZERO, _SENSOR_OVER = 1, 64, 128
_COMMAND_ERROR = 32


class LakeShore336Simulator(WireSimulator):
    fault_kinds = ("warm_end", "overload", "shorted_sensor")

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        inputs = placement.settings.get("inputs", ("A",))
        middle = (len(inputs) - 1) / 2
        self._places = {name: (index - middle) / max(1, len(inputs) - 1) for index, name in enumerate(inputs)}
        self.gradient_K = self.error_within("gradient", _USUAL_GRADIENT_LIMIT_K)
        """From the first sensor to the last. The ions feel the mean."""
        self._broken: dict[str, int] = {}
        self._events = 0

    def respond(self, command: str) -> str | None:
        replies = (self._execute(part.strip(" :")) for part in command.upper().split(";"))
        return ";".join(reply for reply in replies if reply) or None

    def _execute(self, command: str) -> str | None:
        match command.split():
            case ["*ESR?"]:
                events, self._events = self._events, 0
                return f"{events:03d}"
            case ["*IDN?"]:
                return f"LSCI,MODEL336,{self.serial_number},2.9"
            case ["KRDG?", sensor]:
                return f"{self._kelvin(sensor):+08.3f}"
            case ["RDGST?", sensor]:
                return f"{self._broken.get(sensor, 0 if sensor in self._places else _INVALID):03d}"
        self._events |= _COMMAND_ERROR
        return None

    def _kelvin(self, sensor: str) -> float:
        if self.strikes("warm_end"):
            self.gradient_K = _WARM_END_GRADIENT_K
        for fault, status in (("overload", _SENSOR_OVER), ("shorted_sensor", _SENSOR_ZERO)):
            if self.strikes(fault):
                self._broken[sensor] = status
        if sensor in self._broken or sensor not in self._places:
            return 0.0
        error_K = self.error_within(sensor, self.placement.settings.get("temperature_accuracy_K") or 0.0)
        return float(self.bench.room_temperature_K() + self._places[sensor] * self.gradient_K + error_K)
