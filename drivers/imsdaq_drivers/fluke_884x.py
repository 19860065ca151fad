"""Fluke 8845A and 8846A, after their Programmers and Users Manuals."""

from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.scpi_meter import RANGES_V, ScpiMeter

# One year, 23 ± 5 °C: (% of reading, % of range) for each range.
_SPECIFICATIONS = {
    "8845A": ((0.005, 0.0035), (0.004, 0.0007), (0.0035, 0.0005), (0.0045, 0.0006), (0.0045, 0.001)),
    "8846A": ((0.0037, 0.0035), (0.0025, 0.0007), (0.0024, 0.0005), (0.0038, 0.0006), (0.0041, 0.001)),
}
_ONE_CYCLE_PERCENT_OF_RANGE = 0.001


class Fluke884x(ScpiMeter):
    def identify(self) -> Identity:
        return self.identify_by_idn("FLUKE", "884[56]A", "a Fluke 8845A or 8846A")

    def needs_remote_command(self) -> bool:
        return not self.settings.address.upper().startswith("GPIB")

    def accuracy(self) -> dict[str, Accuracy]:
        model = self.identity.model.upper() if self.identity else "8845A"  # the wider of the two
        range_V = self.settings.range_V
        of_reading, of_range = _SPECIFICATIONS[model][RANGES_V.index(range_V)]
        if self.settings.power_line_cycles == 1:
            of_range += _ONE_CYCLE_PERCENT_OF_RANGE
        source = f"Fluke {model} Users Manual, one year"
        return {"voltage": Accuracy(of_reading / 100, of_range / 100 * range_V, "V", source)}
