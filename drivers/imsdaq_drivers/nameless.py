"""Settings for instruments that cannot be asked who they are."""

from pydantic import Field

from imsdaq_drivers.roles import Identity
from imsdaq_drivers.transport.instrument import LinkSettings


class NamelessSettings(LinkSettings):
    serial_number: str | None = Field(None, description="For the record only: the unit does not report it.")

    def identity(self, maker: str, model: str, firmware: str = "") -> Identity:
        return Identity(maker, model, self.serial_number or "", firmware)
