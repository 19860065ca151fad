"""Travelling waves: from arrival times to CCS."""

from imsdaq.techniques.technique import Technique
from imsdaq.techniques.twim.converting import convert, convert_file
from imsdaq.techniques.twim.fitting import fit
from imsdaq.techniques.twim.reading import read
from imsdaq.techniques.twim.settings import TwimOptions
from imsdaq_calibration.twim.cell import Cell
from imsdaq_calibration.twim.models import MODELS

TECHNIQUE = Technique(
    name="twim",
    quantity="ccs",
    models=tuple(MODELS),
    usual_temperature_K=Cell.temperature_K,
    options=TwimOptions,
    apply_options=frozenset({"pressure", "acquisition", "mz", "charge", "helium", "edc"}),
    read=read,
    fit=fit,
    convert_file=convert_file,
    convert=convert,
)
