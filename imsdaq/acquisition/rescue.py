"""Makes a bench safe from outside a run, with whatever instruments still answer."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

from imsdaq.acquisition.instruments import create_driver, driver_settings, resource_of
from imsdaq.acquisition.safety import close_gates, switch_supply_off, unsafe_message
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import Stop
from imsdaq.errors import ImsdaqError, InputError
from imsdaq.locks import ask_to_let_go, listening
from imsdaq.settings.bench import Bench, InstrumentEntry, Role, parse_bench
from imsdaq.settings.files import SettingsFile
from imsdaq.settings.simulation import SimulationSettings
from imsdaq.storage.run import Run, RunSummary
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.quantities import SettingsModel

_WAIT_FOR_A_RUN_S = 10.0
_NOT_THE_REAL_BENCH = "SIMULATED: this says nothing about a real supply, which may still be on."


@dataclass(frozen=True)
class SafeState:
    supply_off: bool
    """Confirmed by readback."""
    gates_closed: bool
    simulated: bool
    """Whether the supply is."""
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return {**vars(self), "warnings": list(self.warnings)}


def with_doubt_about_the_supply(run: Run) -> RunSummary:
    """The summary of a run just recovered. A guardian that failed, or died with the PC, could tell nobody."""
    summary = run.summary()
    if run.ending or (run.header.simulated and not (run.bench.simulation.real or run.bench.simulation.served)):
        return summary
    doubt = (
        "The run's program died, so the high voltage may still be on. Before you touch the bench, run "
        f"`imsdaq safe {run.header.bench_name}`."
    )
    return replace(summary, warnings=(doubt, *summary.warnings))


def outputs_only(file: SettingsFile) -> BenchSetup:
    """Just the supply and the gates, so that a mistake elsewhere in the file is no obstacle."""
    try:
        bench = _as_far_as_readable(file)
        settings: dict[str, SettingsModel] = {}
        if gates := bench.instrument_for("gates"):
            with suppress(ImsdaqError):
                settings[gates] = driver_settings(file, bench, gates)
        supply = bench.instrument_for("supply")
        assert supply is not None
        settings[supply] = driver_settings(file, bench, supply)
    except InputError as error:
        raise InputError(f"{error} NOTHING WAS SWITCHED OFF: do it by hand.") from error
    return BenchSetup(file, bench, settings)


def _as_far_as_readable(file: SettingsFile) -> Bench:
    """A faulty file gives a bench that has only instruments and `simulation`, and so cannot be simulated."""
    try:
        return parse_bench(file)
    except InputError:
        values, entries = file.values(), {}
        for name, entry in tables.items() if isinstance(tables := values.get("instruments"), dict) else ():
            with suppress(InputError):
                entries[name] = file.validate(InstrumentEntry, entry)
        if sum("supply" in entry.roles for entry in entries.values()) != 1:
            raise
        simulation = SimulationSettings.model_validate({})
        with suppress(InputError):
            simulation = file.validate(SimulationSettings, values.get("simulation", {}))
        rest: dict[str, Any] = {"tube": None, "divider": None}
        return Bench.model_construct(instruments=entries, simulation=simulation, **rest)


def heeding_safe(setup: BenchSetup, surroundings: Surroundings, stop: Stop) -> AbstractContextManager[None]:
    """Within it, `imsdaq safe` in another window asks for `stop`."""
    resource = _supply_lock(setup, surroundings)
    return listening(resource, lambda: stop.request("`imsdaq safe`", urgent=True)) if resource else nullcontext()


def _supply_lock(setup: BenchSetup, surroundings: Surroundings) -> str | None:
    name = setup.bench.instrument_for("supply")
    return resource_of(setup.bench, name, surroundings.settings[name]) if name in surroundings.shared else None


def rescue(setup: BenchSetup, surroundings: Surroundings, *, locked: bool = False) -> SafeState:
    """Unless the caller has `locked` the bench, a run that has is asked to stop first: it holds the supply's port."""
    if (resource := _supply_lock(setup, surroundings)) and not locked:
        ask_to_let_go(resource, _WAIT_FOR_A_RUN_S)
    context = DriverContext(surroundings.clock, surroundings.operator)

    def secure(role: Role, action: Callable[[Any], str | None]) -> str | None:
        name = setup.bench.instrument_for(role)
        if name not in surroundings.settings:
            return f"The settings of {name or 'their generator'} are faulty; `imsdaq check` says how."
        try:
            driver = create_driver(setup.bench, name, surroundings.settings[name], context)
        except ImsdaqError as error:
            return str(error)
        try:
            return action(driver)  # no connect first: a link opens itself, and a deaf one is written blind
        finally:
            with suppress(Exception):
                driver.disconnect()

    supply_problem = secure("supply", lambda supply: switch_supply_off(supply, surroundings.clock, tries=2))
    gates_problem = secure("gates", lambda gates: close_gates(gates, surroundings.clock, tries=2))
    warnings = [unsafe_message(supply_problem)] if supply_problem else []
    warnings += [f"The gates could not be closed. {gates_problem}"] if gates_problem else []
    simulated = bool(setup.bench.simulation.served) or resource is None
    warnings += [_NOT_THE_REAL_BENCH] * simulated
    return SafeState(not supply_problem, not gates_problem, simulated, tuple(warnings))
