"""Lake Shore 336, reading one or more sensors along the tube. Its heaters are left as they are."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from pydantic import Field, field_validator

from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.quantities import Accuracy, KelvinStep
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number
from imsdaq_drivers.transport.ports import SerialFormat

T = TypeVar("T")
_STATUS_BITS = {
    0x80: "an open or overloaded sensor",
    0x40: "a shorted sensor",
    0x20: "a temperature above its curve",
    0x10: "a temperature below its curve",
}
_PAUSE_S = 0.05  # keeps to 20 commands a second


class LakeShore336Settings(LinkSettings):
    inputs: tuple[Annotated[str, Field(pattern=r"^([A-D]|D[1-5])$")], ...] = Field(
        min_length=1, description='Those with a sensor on the tube, such as ["A", "B"].'
    )
    temperature_accuracy_K: KelvinStep | None = Field(None, description="Limit of error (±), sensor included.")

    @field_validator("inputs")
    @classmethod
    def _each_once(cls, inputs: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(inputs)) < len(inputs):
            raise ValueError("name each input once")
        return inputs


class LakeShore336(WiredInstrument[LakeShore336Settings]):
    Settings = LakeShore336Settings
    factory_format = SerialFormat(57600, "7O1")

    def accuracy(self) -> dict[str, Accuracy]:
        limit_K = self.settings.temperature_accuracy_K
        return {} if limit_K is None else {"temperature": Accuracy(0.0, limit_K, "K", "bench file")}

    def identify(self) -> Identity:
        return self.identify_by_idn("LSCI", "MODEL336", "a Lake Shore 336")

    def configure(self) -> None:
        """Sensor types and curves stay as the laboratory set them."""

    def read_temperatures_K(self) -> tuple[float, ...]:
        return tuple(self._read(sensor) for sensor in self.settings.inputs)

    def _read(self, sensor: str) -> float:
        value_K = self._ask(f"KRDG? {sensor}", reply_number)
        status = self._ask(f"RDGST? {sensor}", int)
        if status or value_K <= 0:
            problem = next((text for bit, text in _STATUS_BITS.items() if status & bit), "no valid reading")
            raise InstrumentError(
                f"{self.name} has {problem} on input {sensor}. Check its leads, and that the input is enabled "
                "and has a curve."
            )
        return value_K

    def _ask(self, command: str, parse: Callable[[str], T]) -> T:
        self.context.clock.sleep(_PAUSE_S)
        return self.link.ask(command, parse)
