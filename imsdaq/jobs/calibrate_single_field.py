"""`calibrate single-field`."""

from pathlib import Path

from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import source_of
from imsdaq.core.options import one_of
from imsdaq.readers.features import read_features
from imsdaq.readers.gas import chosen_gas, gas_option
from imsdaq.readers.polarity import polarity_in
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.techniques.single_field.agilent import write_override
from imsdaq.techniques.single_field.conditions import conditions_of
from imsdaq.techniques.single_field.fitting import fit_calibration
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K


def calibrate_single_field(
    calibrants: str | Path,
    *,
    model: str = "linear",
    reference: str | Path | None = None,
    gas: str | None = None,
    pressure: str | None = None,
    temperature: str | None = None,
    acquisition: str | Path | None = None,
    ppm: float = 30.0,
    out: str | Path | None = None,
    agilent_xml: str | Path | None = None,
    force: bool = False,
) -> Calibration:
    """Calibrate a drift tube at one field: Beta and TFix.

    The pressure and temperature of the calibrant run let `apply` correct for their change.

    Args:
        calibrants (CALIBRANTS): A table, or an MZmine peak list of tune mix.
        model (NAME): There is one model: linear.
        reference (TABLE): The calibrants' CCS, as a reference table or a list.
        pressure (QUANTITY): The pressure in the calibrant run, such as "3.95 Torr".
        temperature (QUANTITY): The temperature in the calibrant run, such as "27 C".
        acquisition (PATH): That run's frame metadata, in place of these two.
        ppm (N): How near a peak must be to a calibrant's m/z.
        out (CAL.json): Write the calibration here.
        agilent_xml (FILE): Also write it here as Agilent's OverrideImsCal.xml.
    """
    path = Path(calibrants)
    reference_path, frames = (Path(each) if each else None for each in (reference, acquisition))
    for target in filter(None, (out, agilent_xml)):
        require_free(Path(target), force=force, inputs=(path, reference_path, frames))
    if path.suffix.lower() == ".xml":
        raise InputError(f"{path} is no table of calibrants. Agilent's calibration goes straight to `imsdaq apply`.")
    if out and Path(out).suffix.lower() == ".xml":
        raise InputError(f"--out writes JSON. For Agilent's format use --agilent-xml {typed_path(out)}.")
    if not 0 < ppm <= 100:
        raise InputError("--ppm must be greater than zero, and at most 100.")
    one_of("--model", model, ("linear",))
    gas = gas_option(gas)
    features = read_features(path)
    gas = chosen_gas(features.table, gas)
    conditions = conditions_of(features.table, pressure, temperature, frames)
    state = gas, conditions.mean.temperature_K or STOW_TEMPERATURE_K
    known = read_reference(reference_path, state) if reference_path else None
    inputs = [source_of(each) for each in (path, reference_path, frames) if each and each.is_file()]
    calibration = fit_calibration(features, conditions, gas, known, inputs, ppm, polarity_in(path.name))
    if agilent_xml:
        write_override(calibration, Path(agilent_xml))
    if out:
        write_calibration(calibration, Path(out))
    return calibration
