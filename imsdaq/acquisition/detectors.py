"""Chooses the bench's detector."""

from imsdaq.acquisition.detector import Detector
from imsdaq.acquisition.faraday import FaradayPlate
from imsdaq.acquisition.instruments import Instruments
from imsdaq.settings.method import Method


def detector_for(instruments: Instruments, method: Method) -> Detector:
    assert instruments.digitizer is not None
    return FaradayPlate(instruments.digitizer, method)
