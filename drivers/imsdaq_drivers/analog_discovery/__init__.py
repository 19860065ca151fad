"""Digilent Analog Discovery 2 and 3, as gate generator, Faraday-plate digitizer and start signal."""

from imsdaq_drivers.analog_discovery.device import AnalogDiscovery

__all__ = ["AnalogDiscovery"]
