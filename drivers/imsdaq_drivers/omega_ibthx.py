"""Omega iBTHX barometer, thermometer and hygrometer, on TCP port 2000."""

import math

from imsdaq_drivers.errors import InstrumentError, LinkError
from imsdaq_drivers.gauge import GaugeSettings
from imsdaq_drivers.nameless import NamelessSettings
from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.transport.instrument import WiredInstrument, reply_number
from imsdaq_drivers.units import convert


class OmegaIbthxSettings(NamelessSettings, GaugeSettings):
    pass


class OmegaIbthx(WiredInstrument[OmegaIbthxSettings]):
    Settings = OmegaIbthxSettings
    command_end = b"\r"

    def accuracy(self) -> dict[str, Accuracy]:
        return self.settings.stated_accuracy()

    def identify(self) -> Identity:
        # Bare numbers say nothing of their question. One pressure in two units shows that they are in step.
        in_hPa, in_mmHg = self._read("*SRHb"), self._read("*SRHm")
        if not math.isclose(convert(in_hPa, "hPa", "mmHg"), in_mmHg, rel_tol=0.01):
            raise LinkError(
                f"{self.name} gave one pressure as {in_hPa:g} hPa and as {in_mmHg:g} mmHg. Is it really an iBTHX?"
            )
        return self.settings.identity("Omega", "iBTHX")

    def configure(self) -> None:
        """Each command names its unit, so there is nothing to set."""

    def read_pressure_Torr(self) -> float:
        return convert(self._read("*SRHb"), "hPa", "Torr")

    def read_temperatures_K(self) -> tuple[float, ...]:
        return (convert(self._read("*SRTC"), "degC", "K"),)

    def read_humidity_percent(self) -> float:
        return self._read("*SRH2")

    def _read(self, command: str) -> float:
        def parse(reply: str) -> float:
            if reply == "ERROR!":
                raise InstrumentError(f"{self.name} refused {command}. Check that it is an iBTHX with its probe in.")
            return reply_number(reply)

        self.link.discard_input()  # or half a reply would put every later number one question behind
        return self.link.ask(command, parse)
