"""HP, Agilent and Keysight 34401A."""

from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.scpi_meter import ScpiMeter
from imsdaq_drivers.transport.ports import SerialFormat

# One year, 23 ± 5 °C: (% of reading, % of range) for each range.
_SPECIFICATION = ((0.005, 0.0035), (0.004, 0.0007), (0.0035, 0.0005), (0.0045, 0.0006), (0.0045, 0.001))


class Keysight34401a(ScpiMeter):
    factory_format = SerialFormat(9600, "8N2")

    def identify(self) -> Identity:
        return self.identify_by_idn("(?:HEWLETT-PACKARD|Agilent|Keysight)[^,]*", "34401A", "a 34401A")

    def needs_remote_command(self) -> bool:
        return not self.settings.address.upper().startswith("GPIB")

    def accuracy(self) -> dict[str, Accuracy]:
        return self.specified_accuracy(_SPECIFICATION, "34401A specification, one year")
