"""A simulated bench, and instruments that answer real drivers from it.

This package is the independent witness: it shares no formula with the analysis and no constant with the
drivers. The names exported here are what a third party's simulator builds on.
"""

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

__all__ = ["Bench", "Placement", "WireSimulator"]
