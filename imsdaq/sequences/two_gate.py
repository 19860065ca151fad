"""Two-gate subtraction across stepped fields."""

from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method
from imsdaq_drivers.roles import GateProgram


class TwoGate(Method):
    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        return self.there_and_back([self.pulsing(1), self.pulsing(2)])
