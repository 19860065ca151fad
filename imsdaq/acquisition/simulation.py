"""The one place where a bench becomes simulated: addresses, the clock and the operator are swapped."""

import difflib
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from imsdaq.acquisition.console import Prompt
from imsdaq.acquisition.ms.watched_folder import WatchedFolder
from imsdaq.acquisition.setup import BenchSetup, Experiment
from imsdaq.core import plugins
from imsdaq.core.errors import ImsdaqError, InputError, blaming
from imsdaq.sequences.method import Method
from imsdaq.settings.bench import MASS_SPECTROMETER, Bench
from imsdaq.settings.simulation import ServedBench, Size
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.context import Clock, Operator, SystemClock
from imsdaq_drivers.quantities import Measured, SettingsModel
from imsdaq_drivers.units import convert
from imsdaq_simulators import bench as physics
from imsdaq_simulators.analog_discovery.library import standing_in_for_libdwf
from imsdaq_simulators.chance import Chance, Stated
from imsdaq_simulators.clock import FlowingClock, VirtualClock
from imsdaq_simulators.computer import COMPUTER, COMPUTER_FAULTS, misbehaving_computer
from imsdaq_simulators.faults import Fault
from imsdaq_simulators.gas import GasDesign
from imsdaq_simulators.instrument import Placement, Simulator
from imsdaq_simulators.logger import LoggerSimulator
from imsdaq_simulators.mass_spectrometer import MassSpectrometerSimulator, SpectrometerDesign
from imsdaq_simulators.operator import SimulatedOperator
from imsdaq_simulators.remote import RemoteBench
from imsdaq_simulators.sample import DEFAULT_SAMPLE, KNOWN_IONS, Ion
from imsdaq_simulators.spray import Sprayer
from imsdaq_simulators.ticking import TickingClock


@dataclass(frozen=True)
class Surroundings:
    """Where the drivers find their instruments, their time and their operator."""

    settings: dict[str, SettingsModel]
    clock: Clock
    operator: Operator
    shared: tuple[str, ...]
    """The instruments that outlive this process, and so need a lock and a guardian."""
    seed: int | None = None
    """None only on a wholly real bench."""
    truth: physics.Bench | None = None
    simulators: dict[str, Simulator] = field(default_factory=dict)

    def require_real_supply_to_be_watched(self, setup: BenchSetup) -> None:
        supply, meters = setup.bench.instrument_for("supply"), setup.bench.meters.values()
        if supply in self.shared and (blind := [name for name in meters if name not in self.shared]):
            raise InputError(
                f"{setup.file.name}: [simulation] keeps {supply} real, so this would switch on real high voltage, "
                f"which the simulated {blind[0]} cannot see. Make both real, or neither."
            )

    def direct_loggers(self, out: Path) -> None:
        """A simulated logger leaves its export beside the run `out`."""
        for name, simulator in self.simulators.items():
            if isinstance(simulator, LoggerSimulator):
                simulator.export = out.with_name(f"{out.stem}_{name}.csv")

    def direct_spectrometer(self, experiment: Experiment, out: Path) -> WatchedFolder | None:
        """The folder to watch during the run `out`, if any. A simulated one saves beside the run, never in the
        real one's folder, and is set to record as long as a step lasts.
        """
        setup = experiment.setup
        if (settings := setup.bench.mass_spectrometer) is None:
            return None
        if isinstance(simulator := self.simulators.get(MASS_SPECTROMETER), MassSpectrometerSimulator):
            simulator.folder = out.with_name(f"{out.stem}_ms")
            simulator.folder.mkdir(parents=True, exist_ok=True)
            if settings.records == "file_per_step":
                simulator.shots_per_file = max(step.shots for visit in experiment.visits for step in visit.steps)
            return WatchedFolder(simulator.folder, "*.uimf") if settings.folder else None
        if setup.bench.simulation.served:
            raise InputError(f"{setup.file.name}: `imsdaq simulate` serves no mass spectrometer. Use --simulate.")
        folder = setup.spectrometer_folder()
        return WatchedFolder(folder, settings.pattern) if folder else None


@dataclass(frozen=True)
class Simulate:
    seed: int = 0
    speed: float | None = None
    """Times real time; None is as fast as the computer can."""
    started_s: float | None = None
    """With `now_s`, for a resumed run: its weather carries on from where it was."""
    now_s: float | None = None
    vials: Mapping[str, tuple[Ion, ...]] | None = None
    """For a campaign: what the operator may be asked to spray, by name."""

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**63:
            raise InputError("--seed must be a whole number from 0 up to 18 digits.")
        if self.speed is not None and not self.speed > 0:
            raise InputError("--speed must be greater than zero.")


@dataclass(frozen=True)
class _SharedWork:
    """On a mixed bench, what has to be done to a real instrument is asked of the real person."""

    real: tuple[str, ...]
    person: Operator
    simulated: Operator

    def ask(self, question: str) -> str:
        concerns_real = isinstance(question, Prompt) and question.instrument in self.real
        return (self.person if concerns_real else self.simulated).ask(question)


@contextmanager
def surroundings_of(
    setup: BenchSetup, operator: Operator, simulate: Simulate | None = None, method: Method | None = None
) -> Iterator[Surroundings]:
    everything = tuple(setup.bench.instruments)
    if served := setup.bench.simulation.served:
        with closing(_reach(served, setup)) as remote, standing_in_for_libdwf(remote.call):
            clock = FlowingClock(served.clock_origin, served.speed)
            yield Surroundings(setup.driver_settings, clock, remote, everything, served.seed)
    elif simulate is None:
        yield Surroundings(setup.driver_settings, SystemClock(), operator, everything)
    else:
        virtual = VirtualClock(simulate.now_s or math.floor(time.time()), simulate.speed or math.inf)
        with simulated(setup, SystemClock() if setup.bench.simulation.real else virtual, simulate, method) as inner:
            real = setup.bench.simulation.real
            yield replace(inner, operator=_SharedWork(real, operator, inner.operator)) if real else inner


@contextmanager
def simulated(setup: BenchSetup, clock: Clock, simulate: Simulate, method: Method | None) -> Iterator[Surroundings]:
    bench, wishes = setup.bench, setup.bench.simulation
    for name in (*wishes.real, *(fault.instrument for fault in wishes.faults)):
        if name not in (*bench.instruments, COMPUTER, bench.detector):
            raise InputError(f"{setup.file.name}: [simulation] names '{name}', which is no instrument of this bench.")
    ticking = TickingClock(clock)
    if bench.mass_spectrometer or simulate.vials:
        clock = ticking
    chance = Chance(simulate.seed, error_free=wishes.error_free)
    truth = physics.Bench(_design(setup, method), clock, chance, simulate.started_s)
    for gate, probe in bench.probes.items():
        resting_on = gate if bench.divider.probes == "stay" else None
        truth.add_probe(bench.meters[gate], _stated(probe.ratio), _stated(probe.resistance_ohm), resting_on)
    for fault in wishes.faults if simulate.started_s is None else ():  # a rehearsed fault must not recur on resuming
        truth.faults.plant(fault.kind, fault.instrument, fault.after, fault.times)
    settings, simulators = dict(setup.driver_settings), {}
    with ExitStack() as running:
        running.enter_context(misbehaving_computer(truth.faults))
        for name, entry in bench.instruments.items():
            if name in settings and name not in wishes.real:
                placement = Placement(name, entry.roles, settings[name].model_dump())
                simulators[name] = plugins.load("simulator", entry.driver)(truth, placement)
                settings[name] = settings[name].model_copy(update=simulators[name].start())
                running.callback(simulators[name].stop)
        if bench.mass_spectrometer and MASS_SPECTROMETER not in wishes.real:
            accuracy = bench.mass_spectrometer.time_accuracy or 0.0
            design = SpectrometerDesign(**wishes.mass_spectrometer.model_dump(), time_accuracy=accuracy)
            simulators[MASS_SPECTROMETER] = spectrometer = MassSpectrometerSimulator(
                truth, Placement(MASS_SPECTROMETER), design
            )
            ticking.listeners.append(spectrometer.tick)
            running.callback(spectrometer.stop)
        for planted in truth.faults.planted:
            _require_known(planted, simulators, setup)
        by_hand = list(simulators.values())
        if simulate.vials:
            by_hand.insert(0, sprayer := Sprayer(truth, simulate.vials, wishes.spray_settling_s, wishes.carry_over))
            ticking.listeners.append(sprayer.tick)
        real = tuple(name for name in wishes.real if name in bench.instruments)
        yield Surroundings(settings, clock, SimulatedOperator(truth, by_hand), real, simulate.seed, truth, simulators)


def _require_known(fault: Fault, simulators: Mapping[str, Simulator], setup: BenchSetup) -> None:
    """Or a rehearsal with a misspelt fault would pass for one that was survived."""
    if fault.instrument in simulators:
        known = simulators[fault.instrument].known_faults()
    elif fault.instrument == COMPUTER:
        known = set(COMPUTER_FAULTS)
    elif fault.instrument in setup.bench.simulation.real:
        known = set()
    else:
        return  # only the supply and the gates are in use
    if fault.kind not in known and not fault.struck:  # a fault of the wiring strikes as it is planted
        guess = "".join(f" Did you mean '{close}'?" for close in difflib.get_close_matches(fault.kind, known, 1))
        raise InputError(
            f"{setup.file.name}: '{fault.kind}' cannot be planted in {fault.instrument}.{guess} Besides the wiring "
            f"faults in docs/validate.md, it can have: {', '.join(sorted(known)) or 'none'}."
        )


def _reach(served: ServedBench, setup: BenchSetup) -> RemoteBench:
    try:
        return RemoteBench(served.port)
    except OSError as error:
        raise ImsdaqError(
            f"{setup.file.name} belongs to an `imsdaq simulate` that is no longer running. Start it again."
        ) from error


def _stated(measured: Measured) -> Stated:
    return measured.value, measured.uncertainty or 0.0


def _design(setup: BenchSetup, method: Method | None) -> physics.BenchDesign:
    tube, wishes = setup.bench.tube, setup.bench.simulation
    upper, middle, lower = map(_stated, setup.bench.divider.sections)
    with blaming(setup.file.name):
        sample = simulated_sample(setup.bench, method.mixture if method else None)
    return physics.BenchDesign(
        gate_1_to_gate_2_cm=_stated(tube.gate_1_to_gate_2_cm),
        gate_1_to_detector_cm=_stated(tube.gate_1_to_detector_cm),
        sections_ohm=(upper, middle, lower),
        pulsers_open_high=(wishes.pulsers_open_when[0] == "high", wishes.pulsers_open_when[1] == "high"),
        sample=sample,
        amplifier=physics.Amplifier(noise_V=wishes.noise_V, quick_noise=wishes.quick_noise),
        pressure_Pa=convert(tube.usual_pressure_Torr.value, "Torr", "Pa"),
        temperature_K=tube.usual_temperature_K.value,
        weather_liveliness=wishes.weather,
        gas_temperature_deviation_K=tube.temperature_uncertainty_K or 0.0,
        gas_pressure_deviation_Pa=convert(tube.pressure_uncertainty_Torr or 0.0, "Torr", "Pa"),
        external_trigger_period_s=wishes.trigger_period_s or (method.period_s if method else None),
        gas=_gas(setup.bench),
        sizes={name: (size.value, size.exact) for name, size in wishes.tube if isinstance(size, Size)},
        mains_Hz=wishes.tube.mains_Hz,
    )


def _gas(bench: Bench) -> GasDesign:
    """What `[simulation.tube]` says is true comes before what `[tube]` states."""
    stated, true = bench.tube, bench.simulation.tube

    def either(value: float | None, measured: Measured | None) -> Stated | None:
        if value is not None:
            return value, 0.0
        return _stated(measured) if measured else None

    overruled = true.gas_flow_L_per_min is not None or true.bore_cm is not None
    return GasDesign(
        name=stated.gas,
        flow_L_per_min=either(true.gas_flow_L_per_min, stated.gas_flow_L_per_min) or GasDesign.flow_L_per_min,
        bore_cm=either(true.bore_cm, stated.bore_cm) or GasDesign.bore_cm,
        speed_cm_per_s=either(true.gas_speed_cm_per_s, None if overruled else stated.gas_speed_cm_per_s),
    )


def simulated_sample(bench: Bench, mixture: str | None, *, only_its_own: bool = False) -> tuple[Ion, ...]:
    """Only names are taken from the mixture. The true K0 are the simulator's own, or the bench file's."""
    added = {ion.name: Ion(**ion.model_dump()) for ion in bench.simulation.ions}
    if mixture := bench.simulation.sample or mixture:
        names = [ion.name for ion in mixture_of(mixture)]
    else:
        names = [] if added else [ion.name for ion in DEFAULT_SAMPLE]
    if unknown := [name for name in names if name not in KNOWN_IONS and name not in added]:
        raise InputError(f"The simulator has no K0 for {', '.join(unknown)}. Add them under [[simulation.ions]].")
    ions = {name: KNOWN_IONS[name] for name in names if name in KNOWN_IONS} | added
    return tuple(ion for name, ion in ions.items() if name in names or not only_its_own)
