"""`validate`."""

import itertools
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

from imsdaq.acquisition.hosting import Hosting
from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.setup import BenchSetup, Experiment
from imsdaq.acquisition.stopping import Stop
from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import ImsdaqError, InputError, UnsafeBench
from imsdaq.core.ions import Ion
from imsdaq.core.notices import Evidence, in_order, source_of
from imsdaq.core.options import one_of, option_named, positive_option
from imsdaq.reference.matching import matching_values
from imsdaq.reference.tables import Reference
from imsdaq.reporting.terminal import text_of
from imsdaq.reporting.validation_chapter import validation_blocks
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.atomic import require_free, write_text
from imsdaq.storage.building import set_aside, set_aside_warning, sole_writer
from imsdaq.storage.journal import journal_path
from imsdaq.storage.saved_json import VALIDATION_FILE
from imsdaq.storage.validation_file import Check, Validation, junit_xml, write_validation
from imsdaq.validation.calibrant import calibrant_experiment
from imsdaq.validation.guided import GUIDED_CHECKS, run_names
from imsdaq.validation.stages import CALIBRANT_RUN, WIRE_LOG, Stages, Wishes
from imsdaq.validation.staircase import highest_safe_V
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.context import DriverContext, Operator

_TEXT, _JUNIT = "validation.txt", "junit.xml"
_SIMULATED_CALIBRANT = "T5A-T12A"
_LEAST_TOP_V = 500.0


def validate(
    bench: str | Path,
    *,
    out: str | Path | None = None,
    high_voltage: bool | None = None,
    up_to: str | None = None,
    mixture: str | None = None,
    reference: str | Path | None = None,
    measure_bounds: bool = False,
    only: Sequence[str] = (),
    simulate: bool = False,
    seed: int | None = None,
    force: bool = False,
    on_check: Callable[[Check], None] | None = None,
    operator: Operator | None = None,
    stop: Stop | None = None,
) -> Validation:
    """Test a bench: its instruments, gates, high voltage and ions.

    Args:
        out (DIR): The folder for the result and the wire log, by default a new validation-DATE-TIME.
        high_voltage: Consent to high voltage, or refuse it. By default you are asked, unless all is simulated.
        up_to (QUANTITY): The highest voltage, such as "5 kV", by default the limit.
        mixture (IONS): The mixture that is being sprayed, such as T5A-T12A.
        reference (TABLE): An earlier reference table or run of it, to compare K0 with.
        measure_bounds: Go on to the guided checks, which measure the gas's speed and the bench file's bounds.
        only (NAME): Make only this one of the guided checks: width, flow, current or pulsers.

    `on_check` is called with each Check as it ends. A failed check is no exception: look at `.passed`. If it is
    stopped, what was found is saved, and then it raises.
    """
    hosting = Hosting.of(simulate, seed, operator=operator, stop=stop)
    setup = BenchSetup.parse(SettingsFile.read(Path(bench)))
    idle = Instruments(setup.bench, setup.driver_settings, DriverContext())
    top_V = _top_V(idle, up_to)
    simulation = setup.bench.simulation
    if simulate and not simulation.real and not simulation.served:
        high_voltage = high_voltage is not False
        if idle.digitizer and high_voltage and not (mixture or simulation.ions or up_to):
            mixture = simulation.sample or (_SIMULATED_CALIBRANT if idle.supply.polarity == "positive" else None)
    experiment = _experiment(setup, mixture, top_V) if mixture and idle.digitizer else None
    guided = _guided(measure_bounds, only, idle, mixture, high_voltage)
    earlier = _reference(Path(reference), setup, mixture) if reference else None
    evidence = Evidence([source_of(Path(bench))])
    if earlier:
        evidence.read(earlier.source)
        evidence.add((each for each in in_order(earlier.warnings) if each.gravity == "doubt"), "From the reference: ")
    with hosting.surroundings(setup, experiment.method if experiment else None) as around:
        folder = _prepared(out, force, (Path(bench), Path(reference) if reference else None), evidence)
        announce = on_check or (lambda check: None)
        wishes = Wishes(hosting, folder, top_V, high_voltage, experiment, earlier, guided, announce)
        validation, failure = Stages(setup, around, wishes, evidence).outcome()
        _save(validation, folder, failure)
    return validation


def _top_V(idle: Instruments, up_to: str | None) -> float:
    safe_V = highest_safe_V(idle)
    if up_to is None:
        return safe_V
    wanted_V = positive_option("--up-to", up_to.strip().removeprefix("-"), "V").value
    if not min(_LEAST_TOP_V, safe_V) <= wanted_V <= safe_V:
        raise InputError(
            f"--up-to must be from {min(_LEAST_TOP_V, safe_V):g} V to {safe_V:g} V, which is the most that this tube, "
            "supply, probes and meters allow."
        )
    return float(int(wanted_V))


def _experiment(setup: BenchSetup, mixture: str, top_V: float) -> Experiment:
    with option_named("--mixture"):
        mixture_of(mixture)
    experiment = calibrant_experiment(setup, mixture, top_V)
    if experiment.problems:
        raise InputError(f"--mixture: {experiment.problems[0]}")
    return experiment


def _guided(
    every: bool, names: Sequence[str], idle: Instruments, mixture: str | None, high_voltage: bool | None
) -> tuple[str, ...]:
    chosen = [one_of("--only", name, tuple(GUIDED_CHECKS)) for name in ([names] if isinstance(names, str) else names)]
    if not (every or chosen):
        return ()
    if high_voltage is False:
        raise InputError("The guided checks need high voltage. Leave out --no-high-voltage.")
    if not idle.digitizer:
        raise InputError("The guided checks need a Faraday plate and a digitizer, which this bench lacks.")
    if not mixture:
        raise InputError("The guided checks need a calibrant: spray one, and name it with --mixture.")
    return tuple(check for check in GUIDED_CHECKS if check in chosen or not chosen)


def _reference(path: Path, setup: BenchSetup, mixture: str | None) -> Reference:
    if mixture is None:
        raise InputError("--reference needs --mixture, to say what is being sprayed.")
    reference, gas = read_reference(path), setup.bench.tube.gas
    shared = [
        each
        for ion in mixture_of(mixture)
        for each in matching_values(reference.values, Ion(ion.name, ion.mz, ion.charge))
    ]
    if not shared:
        raise InputError(f"{path} has no ion of {mixture}. Give a reference of the same calibrant.")
    if other := next((each.gas for each in shared if each.gas != gas), None):
        raise InputError(f"{path} was measured in {other}, and this tube has {gas}. Give a reference in {gas}.")
    return reference


def _prepared(out: str | Path | None, force: bool, inputs: tuple[Path | None, ...], evidence: Evidence) -> Path:
    """The folder, cleared of an earlier validation. That one's runs of the calibrant are set aside."""
    if out is None:
        stem = f"validation-{datetime.now().astimezone():%Y%m%d-%H%M%S}"
        names = (Path(f"{stem}-{count}" if count > 1 else stem) for count in itertools.count(1))
        out = next(name for name in names if not name.exists())
    folder = Path(out)
    runs = [folder / name for name in (CALIBRANT_RUN, *itertools.chain(*map(run_names, GUIDED_CHECKS)))]
    paths = [*(folder / name for name in (VALIDATION_FILE, _TEXT, _JUNIT, WIRE_LOG)), *runs, *map(journal_path, runs)]
    for path in paths:
        require_free(path, force=force, inputs=inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for run in runs:
            with sole_writer(run):
                if aside := set_aside(run):
                    evidence.note("journal", set_aside_warning(aside), gravity="remark")
        for path in paths:  # nothing of an earlier validation may pass for this one's
            path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another folder with --out.") from error
    return folder


def _save(validation: Validation, folder: Path, failure: BaseException | None) -> None:
    """Then raises the failure, if there was one."""
    try:
        write_validation(validation, folder / VALIDATION_FILE)
        lines = [text_of(validation_blocks(validation)), *(f"Warning: {each}" for each in validation.warnings)]
        write_text(folder / _TEXT, "\n".join(lines) + "\n")
        write_text(folder / _JUNIT, junit_xml(validation))
    except ImsdaqError as error:
        if not isinstance(failure, UnsafeBench):  # that news comes first
            failure = error
    if isinstance(failure, ImsdaqError):
        failure.summary = validation
    if failure:
        raise failure
