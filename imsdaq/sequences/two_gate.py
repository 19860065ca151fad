"""Two-gate subtraction across stepped fields."""

import math

from imsdaq.settings.method import Method
from imsdaq_drivers.roles import GateProgram


class TwoGate(Method):
    def visit(self) -> list[tuple[GateProgram, int]]:
        # In the order 1, 2, 2, 1 both gates have the same mean time, so a steady drift cancels.
        return [(self.pulsing(gate), math.ceil(self.averages / 2)) for gate in (1, 2, 2, 1)]
