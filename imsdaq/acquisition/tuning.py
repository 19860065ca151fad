"""A tuning from its plan to its result: one field, one step, and nothing stored."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from imsdaq.acquisition.detectors import detector_for
from imsdaq.acquisition.events import Event, Publisher
from imsdaq.acquisition.safety import earlier_trip_message, late_trip_message, open_gates_message
from imsdaq.acquisition.session import bench_held
from imsdaq.acquisition.setup import BenchSetup, Experiment
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import Stop
from imsdaq.acquisition.tuner import Tuner, TuningRound
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted, UnsafeBench
from imsdaq.core.notices import SIMULATED_NOTICE, Notice, in_order, told
from imsdaq.core.options import option_named
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method, parse_method
from imsdaq.sequences.plan import Step
from imsdaq.settings.bench import Bench
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.wire_log import wire_log_path
from imsdaq_drivers.errors import InstrumentError, SupplyFault
from imsdaq_drivers.units import parse_quantity

_ROUND_S = 2.0
_FEWEST_SHOTS = 2
_PERIOD_OVER_FLIGHT = 1.2
_LEAST_PULSE_SHARE = 0.005


@dataclass(frozen=True)
class Tuning:
    set_V: float
    shots: int
    """In each round."""
    rounds: tuple[TuningRound, ...]
    reason: str
    """Why it ended."""
    simulated: bool
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return asdict(self) | told(self.warnings)


def one_field(bench_file: SettingsFile, method_file: SettingsFile, voltage: str | None) -> Experiment:
    """A plan of what is really done, so that this is what gets checked."""
    bench, method = BenchSetup.parse(bench_file).bench, parse_method(method_file)
    if bench.mass_spectrometer and not (bench.has_live_traces and bench.instrument_for("start_signal")):
        raise InputError(
            f'{bench_file.name}: tuning with a mass spectrometer needs records = "file_per_step", a folder and a '
            "start_signal. Add them, or tune in its own software."
        )
    with option_named("--voltage"):
        if not (set_V := method.supply_voltages_V[0] if voltage is None else parse_quantity(voltage, "V")):
            raise ValueError("cannot be zero")
    values = {key: value for key, value in method_file.values().items() if key not in ("target", "replicates")}
    if method.swept:
        kept = ("mixture", "slowest_k0", "mz", "trigger", "settling", "checks")
        values = {key: values[key] for key in kept if key in values} | _plain_pulse(bench, method, set_V)
    text = tomli_w.dumps(values | {"supply_voltages": [f"{set_V} V"]})
    return Experiment.parse(bench_file, SettingsFile(method_file.name, text))


def _plain_pulse(bench: Bench, method: Method, set_V: float) -> dict[str, Any]:
    """One step of a sweep shows no peak, so gate 1 is pulsed in its place."""
    period_s = method.period_s
    if method.trigger == "internal":
        flight_s = Flight.on(bench, set_V).past_detector_s(method.lowest_k0) + method.pulse_width_s
        period_s = math.ceil(1e3 * _PERIOD_OVER_FLIGHT * flight_s) / 1e3
    return {
        "sequence": "stepped_field",
        "averages": math.ceil(method.averages / 2),
        "pulse_width": f"{max(method.pulse_width_s, _LEAST_PULSE_SHARE * period_s)} s",
        "period": f"{period_s} s",
    }


def _round_of(experiment: Experiment) -> Step:
    step = experiment.visits[0].steps[0]
    if experiment.setup.bench.mass_spectrometer:  # it is set to record the method's own number of shots
        return step
    lead_in = experiment.method.lead_in_shots
    shot_s = step.duration_s / (lead_in + step.shots)
    shots = max(_FEWEST_SHOTS, round(_ROUND_S / shot_s))
    return replace(step, shots=shots, duration_s=(lead_in + shots) * shot_s)


def tuned(
    experiment: Experiment,
    around: Surroundings,
    scratch: Path,
    publish: Publisher,
    stop: Stop,
    rounds: int | None,
    limit_s: float,
) -> Tuning:
    around.require_real_supply_to_be_watched(experiment.setup)
    step, method = _round_of(experiment), experiment.method
    folder = around.direct_spectrometer(experiment, scratch)
    failure: Exception | None = None
    with bench_held(experiment.setup, around, stop, wire_log_path(scratch)) as session:
        connected = session.connect()
        simulated = around.seed is not None or any("SIMULATED" in each.identity.serial for each in connected.values())
        detector = detector_for(session.instruments, method, publish, folder)
        tuner = Tuner(session.instruments, method, detector, publish, stop)
        plan = {"set_V": step.flight.supply_V, "shots": step.shots, "pattern": method.pattern}
        publish(Event("tuning_started", plan | {"time_limit_s": limit_s, "simulated": simulated}))
        try:
            with session.high_voltage():
                tuner.repeat(step, rounds, limit_s)
        except (ImsdaqError, InstrumentError) as error:
            failure = error
    ending = "All rounds are done." if len(tuner.rounds) == rounds else "The time limit was reached."
    reason = str(failure) if failure else ending
    publish(Event("tuning_finished", {"reason": reason, "unsafe": isinstance(failure, UnsafeBench)}))
    warnings = [SIMULATED_NOTICE, *publish.failures] if simulated else publish.failures
    if session.earlier_fault:
        warnings.append(earlier_trip_message(session.earlier_fault))
    if session.supply_fault and not isinstance(failure, SupplyFault):
        warnings.append(late_trip_message(session.supply_fault))
    if session.gates_problem:
        warnings.append(open_gates_message(session.gates_problem))
    result = Tuning(step.flight.supply_V, step.shots, tuple(tuner.rounds), reason, simulated, in_order(warnings))
    if failure:
        kind = type(failure) if isinstance(failure, UnsafeBench | Interrupted) else ImsdaqError
        stopped = kind(reason if kind is UnsafeBench else f"{reason} The high voltage is off.")
        stopped.summary = result
        raise stopped from failure
    return result
