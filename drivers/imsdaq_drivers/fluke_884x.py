"""Fluke 8845A and 8846A, after their Programmers and Users Manuals."""

from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.scpi_meter import ScpiMeter

# One year, 23 ± 5 °C: (% of reading, % of range) for each range.
_SPECIFICATIONS = {
    "8845A": ((0.005, 0.0035), (0.004, 0.0007), (0.0035, 0.0005), (0.0045, 0.0006), (0.0045, 0.001)),
    "8846A": ((0.0037, 0.0035), (0.0025, 0.0007), (0.0024, 0.0005), (0.0038, 0.0006), (0.0041, 0.001)),
}


class Fluke884x(ScpiMeter):
    def identify(self) -> Identity:
        return self.identify_by_idn("FLUKE", "884[56]A", "a Fluke 8845A or 8846A")

    def needs_remote_command(self) -> bool:
        return not self.settings.address.upper().startswith("GPIB")

    def accuracy(self) -> dict[str, Accuracy]:
        model = self.identity.model.upper() if self.identity else "8845A"  # the wider of the two
        return self.specified_accuracy(_SPECIFICATIONS[model], f"Fluke {model} Users Manual, one year")
