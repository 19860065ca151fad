"""Chooses the bench's detector."""

from imsdaq.acquisition.detector import Detector
from imsdaq.acquisition.events import Subscriber
from imsdaq.acquisition.faraday import FaradayPlate
from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.ms.detector import MassSpectrometer
from imsdaq.acquisition.ms.watched_folder import WatchedFolder
from imsdaq.sequences.method import Method


def detector_for(
    instruments: Instruments, method: Method, publish: Subscriber, folder: WatchedFolder | None
) -> Detector:
    """`folder` is where a mass spectrometer's files appear, if they are picked up during the run."""
    if instruments.bench.mass_spectrometer:
        return MassSpectrometer(instruments, method, publish, folder)
    assert instruments.digitizer is not None
    return FaradayPlate(instruments.digitizer, method)
