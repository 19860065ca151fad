"""`analyze`."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from imsdaq.analysis.corrections import (
    correct_temperature,
    correct_voltage,
    fit_effective_length,
    use_effective_length,
)
from imsdaq.analysis.effects import with_bounds
from imsdaq.analysis.from_features import measure_project
from imsdaq.analysis.from_tables import measure_table
from imsdaq.analysis.options import AnalysisOptions, Uncertainty, split_shape
from imsdaq.analysis.reference_table import read_reference, write_reference
from imsdaq.analysis.result import Analysis, derive
from imsdaq.core.errors import InputError
from imsdaq.core.options import one_of, option_named, positive_option
from imsdaq.readers.autoccs.project import Project, is_project, read_project
from imsdaq.readers.gas import gas_option
from imsdaq.reference.literature import LITERATURE
from imsdaq.storage.atomic import require_free
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq_calibration.peaks import PeakMethod
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_calibration.stepped_field import ESTIMATORS
from imsdaq_drivers.quantities import Measured, parse_measured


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
    temperature_correction: str | None = None,
    voltage_correction: str | None = None,
    fit_length: bool = False,
    reference: str | Path | None = None,
    effective_length: str | None = None,
    gas_speed: str | None = None,
    bounds: Sequence[str] = (),
    pulse_width: str | None = None,
    monte_carlo: bool = False,
    bench: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Analysis:
    """Derive reference K0 and CCS from a run or a table.

    A run knows its drift length, its gas and its instruments' uncertainties. A table needs `length`, and may be given
    the others. docs/metrology.md has the details.

    Args:
        source (INPUT): A run, an arrivals or traces table, or an AutoCCS project's folder.
        length (QUANTITY): The drift length, such as "10.4 cm" or "10.4 +/- 0.01 cm".
        conditions (TABLE): A table with a row for each field of a traces table.
        peak (NAME): How a peak's time is found: gaussian, centroid or apex.
        mixture (IONS): The ions that name the peaks, such as "T5A-T12A" or "T5A, T8A".
        estimator (NAME): How K0 follows from the times: joint, direct, slope or slope-through-zero.
        u_voltage (QUANTITY): The standard uncertainty of a table's voltages, such as "0.3 V uniform".
        u_pressure (QUANTITY): The standard uncertainty of a table's pressures, such as "0.2 %".
        u_temperature (QUANTITY): The standard uncertainty of a table's temperatures, such as "0.5 K".
        loading_correction: Correct the voltages for a probe that was removed.
        temperature_correction (QUANTITY): An offset such as "+1.1 K", or the factor on CCS, such as 1.0019.
        voltage_correction (X): A factor on the voltages, or one for each polarity: "positive 1.0028, negative 1.0013".
        fit_length: Scale the results to reference values, which makes them no longer primary.
        reference (TABLE): The values for `fit_length`, by default the literature's.
        effective_length (QUANTITY): A length fitted earlier, such as "77.8 +/- 0.1 cm", which is not primary either.
        gas_speed (QUANTITY): Of the drift gas on the axis, against the ions, such as "4.7 +/- 0.9 cm/s".
        bounds (EFFECT=LIMIT): The most that an effect of the tube can be, such as "clustering=0.5 %".
        pulse_width (QUANTITY): How long the gates were open for a traces table, such as "479 us".
        monte_carlo: Check the budget with 50 000 draws.
        bench (NAME): The instrument's name, by which `compare` knows shared errors.
        out (TABLE): Write the reference table here, as .csv, .tsv or .xlsx.
    """
    path, conditions_path = Path(source), Path(conditions) if conditions else None
    project = _stepped_field_project(path, conditions_path)
    if out:
        inputs = (path, conditions_path, Path(reference) if reference else None, *(project.inputs if project else ()))
        require_free(Path(out), force=force, inputs=inputs)
    if (reference and not fit_length) or (fit_length and effective_length):
        raise InputError("--reference goes with --fit-length, and --effective-length with neither.")
    chosen = one_of("--estimator", estimator, ESTIMATORS) if estimator else None
    length_text, length_shape = split_shape(length or "")
    with option_named("--mixture"):
        if mixture:
            mixture_of(mixture)
    options = AnalysisOptions(
        peak=one_of("--peak", peak, get_args(PeakMethod)),
        pulse_width_s=positive_option("--pulse-width", pulse_width, "s").value if pulse_width else None,
        mixture=mixture,
        loading_correction=loading_correction,
        conditions=conditions_path,
        gas=gas_option(gas),
        length=positive_option("--length", length_text, "cm") if length else _own_length(path, project),
        length_shape=length_shape,
        voltage=Uncertainty.parse("--u-voltage", u_voltage, "V"),
        pressure=Uncertainty.parse("--u-pressure", u_pressure, "Torr"),
        temperature=Uncertainty.parse("--u-temperature", u_temperature, "K"),
    )
    if is_hdf5(path):
        from imsdaq.analysis.from_run import measure_run_file  # slow to load, and tables do without

        if conditions or u_voltage or u_pressure or u_temperature or pulse_width:
            raise InputError(f"{path} has its own conditions and uncertainties; those options are for tables.")
        measurement = measure_run_file(path, options)
    else:
        measurement = measure_project(project, options) if project else measure_table(path, options)
    if options.gas not in (None, measurement.gas):
        raise InputError(f"{path} was measured in {measurement.gas}, not {options.gas}. Leave --gas out.")
    measurement.bench = bench or measurement.bench
    measurement.bounds = with_bounds(measurement.bounds, bounds)
    if gas_speed:
        with option_named("--gas-speed"):
            measurement.gas_speed = parse_measured(gas_speed, "cm/s")
    if temperature_correction:
        correct_temperature(measurement, temperature_correction)
    if voltage_correction:
        correct_voltage(measurement, voltage_correction)
    if effective_length:
        use_effective_length(measurement, positive_option("--effective-length", effective_length, "cm"))
    if fit_length:
        unscaled = derive(measurement, chosen)
        own_state = measurement.gas, unscaled.ions[0].fit.temperature_K
        measurement = fit_effective_length(unscaled, read_reference(Path(reference or LITERATURE), own_state))
    analysis = derive(measurement, chosen, monte_carlo=monte_carlo)
    if out:
        write_reference(analysis, Path(out))
    return analysis


def _stepped_field_project(path: Path, conditions: Path | None) -> Project | None:
    if not is_project(path):
        return None
    if conditions:
        raise InputError(f"{path}: an AutoCCS project has its conditions in the frame metadata. Leave them out.")
    if not (project := read_project(path)).settings.is_stepped_field:
        raise InputError(f"{path} is a single-field project, which analyze_single_field takes.")
    return project


def _own_length(path: Path, project: Project | None) -> Measured | None:
    """None for a run, which has two lengths to choose from."""
    if is_hdf5(path):
        return None
    if project:
        return Measured(project.settings.length_cm)
    if path.is_file():
        raise InputError(f'{path} is a table, so the drift length is needed: add --length "10.4 cm" or the like.')
    raise InputError(f"{path} is not a file. Check the name and the folder.")
