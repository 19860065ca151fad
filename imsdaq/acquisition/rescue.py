"""Makes a bench safe from outside a run, with whatever instruments still answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from imsdaq.acquisition.instruments import create_driver, driver_settings
from imsdaq.acquisition.safety import close_gates, switch_supply_off, unsafe_message
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.errors import ImsdaqError
from imsdaq.settings.bench import Role, parse_bench
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.quantities import SettingsModel


@dataclass(frozen=True)
class SafeState:
    supply_off: bool
    """Confirmed by readback."""
    gates_closed: bool
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return {**vars(self), "warnings": list(self.warnings)}


def outputs_only(file: SettingsFile) -> BenchSetup:
    """Just the supply and the gates, so that a mistake in another instrument's settings is no obstacle."""
    bench = parse_bench(file)
    settings: dict[str, SettingsModel] = {}
    for role in ("supply", "gates"):
        name = bench.instrument_for(role)
        assert name is not None
        try:
            settings[name] = driver_settings(file, bench, name)
        except ImsdaqError:
            if role == "supply":
                raise
    return BenchSetup(file, bench, settings)


def rescue(setup: BenchSetup, surroundings: Surroundings) -> SafeState:
    context = DriverContext(surroundings.clock, surroundings.operator)

    def secure(role: Role, action: Callable[[Any], str | None]) -> str | None:
        name = setup.bench.instrument_for(role)
        if name not in surroundings.settings:
            return f"The settings of {name} are faulty; `imsdaq check` says how."
        try:
            driver = create_driver(setup.bench, name, surroundings.settings[name], context)
        except ImsdaqError as error:
            return str(error)
        try:
            return action(driver)  # no connect first: a link opens itself, and a deaf one is written blind
        finally:
            driver.disconnect()

    supply_problem = secure("supply", lambda supply: switch_supply_off(supply, surroundings.clock, tries=2))
    gates_problem = secure("gates", lambda gates: close_gates(gates, tries=2))
    warnings = [unsafe_message(supply_problem)] if supply_problem else []
    warnings += [f"The gates could not be closed. {gates_problem}"] if gates_problem else []
    return SafeState(not supply_problem, not gates_problem, tuple(warnings))
