"""Inficon CDG025D to CDG200D capacitance manometers, after their RS232C interface manual (tira49e1).

The gauge sends a frame every 20 ms unasked, and is sent nothing.
"""

import re
from dataclasses import dataclass

from pydantic import Field

from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError
from imsdaq_drivers.nameless import NamelessSettings
from imsdaq_drivers.quantities import Accuracy, Fraction, TorrStep
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.transport.instrument import WiredInstrument

_FRAME_BYTES = 9
_HOLDS_ONE_FRAME = re.compile(rb"(.{17})", re.DOTALL)
_COUNTS_BY_PAGE = {2: 32000, 3: 32000, 4: 32767}
_MANTISSAS = (1.0, 1.1, 2.0, 2.5, 5.0)
_ZEROING, _UNIT, _IN_TORR, _AT_TEMPERATURE = 0x06, 0x30, 0x10, 0x80
_EXTENDED_ERROR = 0x80  # the other bits are set points, and complaints about commands


class InficonCdgSettings(NamelessSettings):
    heated: bool = Field(description="A heated gauge is read only once it is at temperature.")
    reading_accuracy: Fraction | None = Field(None, description="Limit of error, as a share of the reading.")
    offset_accuracy_Torr: TorrStep | None = Field(None, description="Limit of error: drift of the zero, and one step.")
    full_scale_count: int | None = Field(None, gt=0, description="The manual's b, for a gauge that is not set to Torr.")


@dataclass(frozen=True)
class _Frame:
    page: int
    status: int
    errors: int
    count: int
    full_scale_Torr: float


class InficonCdg(WiredInstrument[InficonCdgSettings]):
    Settings = InficonCdgSettings

    def accuracy(self) -> dict[str, Accuracy]:
        relative, absolute_Torr = self.settings.reading_accuracy, self.settings.offset_accuracy_Torr
        if relative is None or absolute_Torr is None:
            return {}
        return {"pressure": Accuracy(relative, absolute_Torr, "Torr", "bench file")}

    def identify(self) -> Identity:
        return self.settings.identity("Inficon", f"CDG of {self._next_frame().full_scale_Torr:g} Torr")

    def configure(self) -> None:
        """There is nothing to set."""

    def read_pressure_Torr(self) -> float:
        # An open port fills with old frames, and the gauge never pauses for them to be cleared.
        try:
            self.link.open()
            frame = self._next_frame()
        finally:
            self.link.close()
        if frame.errors & _EXTENDED_ERROR:
            raise InstrumentError(f"{self.name} reports an internal error. Read and clear it with Inficon's software.")
        if frame.status & _ZEROING == _ZEROING:
            raise InstrumentError(f"{self.name} is adjusting its zero. Wait until that is over.")
        if self.settings.heated and not frame.status & _AT_TEMPERATURE:
            raise InstrumentError(f"{self.name} is not at its temperature yet. Let it warm up.")
        counts = self._full_scale_count(frame)
        if frame.count > counts or frame.count == 0x7FFF:
            raise InstrumentError(f"{self.name} is beyond its {frame.full_scale_Torr:g} Torr. Use a wider gauge.")
        return frame.count / counts * frame.full_scale_Torr

    def _full_scale_count(self, frame: _Frame) -> int:
        if frame.status & _UNIT == _IN_TORR:
            return _COUNTS_BY_PAGE[frame.page]
        if self.settings.full_scale_count is None:
            raise SetupError(
                f"{self.name} is not set to Torr. Give full_scale_count, the factor b for its unit in its own "
                f"interface manual ({_COUNTS_BY_PAGE[frame.page]} in the edition of 2010)."
            )
        return self.settings.full_scale_count

    def _next_frame(self) -> _Frame:
        data = self.link.read(_HOLDS_ONE_FRAME)
        found = [frame for start in range(_FRAME_BYTES) if (frame := _decoded(data[start : start + _FRAME_BYTES]))]
        if len(found) != 1:
            raise LinkError(
                f"{self.name} sent {data.hex(' ')}, which is no frame of a CDG. Check the address and the cable."
            )
        return found[0]


def _decoded(data: bytes) -> _Frame | None:
    length, page, status, errors, _, _, _, sensor, checksum = data
    mantissa, exponent = divmod(sensor, 16)
    if length != 7 or page not in _COUNTS_BY_PAGE or sum(data[1:8]) % 256 != checksum or mantissa >= len(_MANTISSAS):
        return None
    count = int.from_bytes(data[4:6], "big", signed=True)
    return _Frame(page, status, errors, count, _MANTISSAS[mantissa] * 10.0 ** (exponent - 3))
