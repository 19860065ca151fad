"""The single-gate stepped-field scan."""

from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method
from imsdaq_drivers.roles import GateProgram


class SteppedField(Method):
    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        return [(self.pulsing(1), self.averages)]
