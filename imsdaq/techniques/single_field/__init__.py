"""Single-field calibration of a drift tube: from arrival times at one field to CCS."""

from imsdaq.techniques.single_field.converting import convert, convert_file
from imsdaq.techniques.single_field.fitting import SingleFieldOptions, fit, read
from imsdaq.techniques.technique import Technique
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K

TECHNIQUE = Technique(
    name="single_field",
    quantity="ccs",
    models=("linear",),
    usual_temperature_K=STOW_TEMPERATURE_K,
    options=SingleFieldOptions,
    apply_options=frozenset({"pressure", "temperature", "acquisition"}),
    read=read,
    fit=fit,
    convert_file=convert_file,
    convert=convert,
)
