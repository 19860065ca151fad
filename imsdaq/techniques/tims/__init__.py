"""Trapped ion mobility: from elution voltages or fields to K0."""

from imsdaq.techniques.technique import Technique
from imsdaq.techniques.tims.converting import convert, convert_file
from imsdaq.techniques.tims.fitting import fit
from imsdaq.techniques.tims.folders import BRUKER_TEMPERATURE_K
from imsdaq.techniques.tims.models import MODELS
from imsdaq.techniques.tims.reading import TimsOptions, read

TECHNIQUE = Technique(
    name="tims",
    quantity="k0",
    models=tuple(MODELS),
    usual_temperature_K=BRUKER_TEMPERATURE_K,
    options=TimsOptions,
    apply_options=frozenset({"pressure", "ramp_rate", "acquisition"}),
    read=read,
    fit=fit,
    convert_file=convert_file,
    convert=convert,
)
