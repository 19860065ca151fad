"""The sequence: two-gate subtraction that swaps gates more often, for a room whose temperature swings."""

import math

from pydantic import Field

from imsdaq import Flight, Method
from imsdaq_drivers import GateProgram


class Interleaved(Method):
    rounds: int = Field(2, ge=1, le=50, description="How often the gates go 1, 2, 2, 1 at each field.")

    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        shots = math.ceil(self.averages / (2 * self.rounds))
        return [(self.pulsing(gate), shots) for gate in (1, 2, 2, 1) * self.rounds]
