"""The Set and Get pairs that make up most of libdwf."""

from typing import Any, ClassVar

from imsdaq_simulators.analog_discovery.library import DwfFailure

NOT_SUPPORTED = 4
BAD_PARAMETER = 0x10


class Registers:
    """A call goes to the method of its name if there is one. Otherwise XSet stores and XGet recalls."""

    shared: ClassVar[dict[str, Any]] = {}
    """Defaults of the settings that take no channel."""
    per_channel: ClassVar[dict[str, Any]] = {}

    def __init__(self) -> None:
        self.values: dict[tuple[str, int | None], Any] = {}

    def get(self, setting: str, channel: int | None = None) -> Any:
        defaults = self.shared if channel is None else self.per_channel
        return self.values.get((setting, channel), defaults[setting])

    def quantise(self, setting: str, value: Any) -> Any:
        return value

    def call(self, name: str, inputs: list[Any]) -> Any:
        if method := getattr(self, name, None):
            return method(*inputs)
        setting, verb = name[:-3], name[-3:]
        if verb not in ("Set", "Get") or setting not in (self.shared | self.per_channel):
            raise DwfFailure(NOT_SUPPORTED, f"{name} is not simulated")
        channel = inputs.pop(0) if setting in self.per_channel else None
        if verb == "Get":
            return self.get(setting, channel)
        self.values[setting, channel] = self.quantise(setting, inputs[0] if len(inputs) == 1 else tuple(inputs))
        return None

    def Reset(self) -> None:
        self.values.clear()
