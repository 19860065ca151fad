"""`analyze`."""

from pathlib import Path
from typing import get_args

from imsdaq.analysis.from_run import measure_run_file
from imsdaq.analysis.from_tables import measure_table
from imsdaq.analysis.reference_table import write_reference
from imsdaq.analysis.result import Analysis, derive
from imsdaq.analysis.stated import StatedInputs, Uncertainty
from imsdaq.errors import InputError
from imsdaq.options import one_of, option_named, positive_option
from imsdaq.storage.atomic import require_free
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq_calibration.mobility import gas_named
from imsdaq_calibration.peaks import PeakMethod
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_calibration.stepped_field import ESTIMATORS


def analyze(
    source: str | Path,
    *,
    length: str | None = None,
    conditions: str | Path | None = None,
    peak: str = "gaussian",
    gas: str | None = None,
    mixture: str | None = None,
    estimator: str | None = None,
    u_voltage: str | None = None,
    u_pressure: str | None = None,
    u_temperature: str | None = None,
    loading_correction: bool = True,
    out: str | Path | None = None,
    force: bool = False,
) -> Analysis:
    """Reference K0 and CCS from a run, an arrivals table, or a traces table with its `conditions`.

    A table needs `length`, such as "10.4 cm" or "10.4 +/- 0.01 cm"; its gas is N2 unless given, and the
    `u_` arguments are its instruments' standard uncertainties, such as "0.2 %". A run knows all of these.
    `out` is where to write the reference table.
    """
    path, conditions_path = Path(source), Path(conditions) if conditions else None
    if out:
        require_free(Path(out), force=force, inputs=(path, conditions_path))
    peak_method: PeakMethod = one_of("--peak", peak, get_args(PeakMethod))
    chosen = one_of("--estimator", estimator, ESTIMATORS) if estimator else None
    measured_length = positive_option("--length", length, "cm") if length else None
    with option_named("--gas"):
        gas = gas_named(gas) if gas else None
    with option_named("--mixture"):
        if mixture:
            mixture_of(mixture)
    if is_hdf5(path):
        if conditions or u_voltage or u_pressure or u_temperature:
            raise InputError(f"{path} has its own conditions and uncertainties; those options are for tables.")
        measurement = measure_run_file(path, peak_method, mixture, measured_length, loading_correction)
        if gas not in (None, measurement.gas):
            raise InputError(f"{path} was measured in {measurement.gas}, not {gas}. Leave --gas out.")
    else:
        if measured_length is None and path.is_file():
            raise InputError(f'{path} is a table, so the drift length is needed: add --length "10.4 cm" or the like.')
        if measured_length is None:
            raise InputError(f"{path} is not a file. Check the name and the folder.")
        stated = StatedInputs(
            measured_length,
            gas or "N2",
            Uncertainty.parse("--u-voltage", u_voltage, "V"),
            Uncertainty.parse("--u-pressure", u_pressure, "Torr"),
            Uncertainty.parse("--u-temperature", u_temperature, "K"),
        )
        measurement = measure_table(path, conditions_path, stated, peak_method, mixture)
    analysis = derive(measurement, chosen)
    if out:
        write_reference(analysis, Path(out))
    return analysis
