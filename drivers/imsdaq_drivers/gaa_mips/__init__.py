"""GAA Custom Electronics MIPS as gate generator, after its firmware (1.264)."""

from imsdaq_drivers.gaa_mips.controller import GaaMips

__all__ = ["GaaMips"]
