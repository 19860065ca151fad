"""Digilent Analog Discovery 2 and 3, as gate generator and as Faraday-plate digitizer."""

from imsdaq_drivers.analog_discovery.device import AnalogDiscovery

__all__ = ["AnalogDiscovery"]
