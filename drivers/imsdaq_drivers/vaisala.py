"""Vaisala PTU300 and PTB330 barometers in STOP mode, after their User's Guides."""

import re

from imsdaq_drivers.errors import InstrumentError, SetupError
from imsdaq_drivers.gauge import GaugeSettings
from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number
from imsdaq_drivers.transport.ports import SerialFormat
from imsdaq_drivers.units import convert

_SERIAL_NUMBER = re.compile(rb"(?i)Serial number\s*:\s*(\S+)\s")
# Noise on an idle line ends up ahead of the next reply.
_READING = r"(?:^[^!-~]*|[\s>]){label}\s*=\s*(\S+)\s+(\S+)"
_HUMIDITY = re.compile(r"(?<!\w)RH\s*=\s*(\d+(?:\.\d+)?)\s*%RH")


class VaisalaSettings(LinkSettings, GaugeSettings):
    pass


class Vaisala(WiredInstrument[VaisalaSettings]):
    Settings = VaisalaSettings
    factory_format = SerialFormat(4800, "7E1")
    command_end = b"\r"
    _last_reply = ""

    def accuracy(self) -> dict[str, Accuracy]:
        return self.settings.stated_accuracy()

    def identify(self) -> Identity:
        self.link.write("S")  # ends RUN mode's stream
        model = self.link.find("?", r"(PTU30\d|PTB330)\W*(\S*)", "a Vaisala PTU300 or PTB330")
        serial = self.link.read(_SERIAL_NUMBER).decode("latin-1")
        return Identity("Vaisala", model[1].upper(), serial, model[2])

    def configure(self) -> None:
        self.link.write("ECHO OFF")
        # This also passes over the rest of the listing, which has no end mark.
        self.link.find("ERRS", "No errors", "free of errors", "See the error table in its guide.")

    def pending_errors(self) -> tuple[str, ...]:
        reply = self.link.find("ERRS", r"(?<!\w)(No errors|Error.*|FAIL)", "its list of errors")[1]
        return () if reply.lower() == "no errors" else (reply,)

    def read_pressure_Torr(self) -> float:
        return self._read("P", "pressure", "Torr")

    def read_temperatures_K(self) -> tuple[float, ...]:
        return (self._read("T", "temperature", "K"),)

    def read_humidity_percent(self) -> float | None:
        """From the line that gave the last reading, so nothing is sent. A PTB330 has none."""
        match = _HUMIDITY.search(self._last_reply)
        return float(match[1]) if match else None

    def _read(self, label: str, quantity: str, unit: str) -> float:
        # The layout and units are whatever FORM last set, so both are read from every reply.
        def parse(reply: str) -> float:
            self._last_reply = reply
            match = re.search(_READING.format(label=label), reply)
            if match is None and re.search(r"\w\s*=", reply):
                raise SetupError(f"{self.name} does not report {quantity} ({reply!r}). Send it FORM / once.")
            if match is None:
                raise ValueError(reply)
            if "*" in match[1]:
                raise InstrumentError(
                    f"{self.name} has no {quantity} reading. Check its sensor.", certain="**" in match[1]
                )
            return convert(reply_number(match[1]), match[2].removeprefix("Â"), unit)

        return self.link.ask("SEND", parse)
