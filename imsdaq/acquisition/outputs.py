"""What switching off needs from a bench file, and no more, so that no mistake elsewhere in it is an obstacle."""

import difflib
import re
import tomllib
import typing
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import TypeAdapter

from imsdaq.acquisition.instruments import driver_settings
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.core import plugins
from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.settings.bench import Bench, InstrumentEntry, Role, parse_bench
from imsdaq.settings.files import SettingsFile, shipped_configs
from imsdaq.settings.simulation import SimulationSettings
from imsdaq_drivers.quantities import SettingsModel

_SIGN_OF_ROLE: dict[Role, str] = {"supply": "switch_off", "gates": "close_gates"}
_NOTHING_DONE = "NOTHING WAS SWITCHED OFF, unless a run with this file was going: do it by hand."
_LONGEST_VALUE_LINES = 12
_BEYOND_ANY_RATING = 1e6  # in place of a rating that cannot be read, so that only a readback of zero counts as off


class OutputsOnly(NamedTuple):
    setup: BenchSetup
    """It has the settings of the supply, and of the gate generator if those can be read."""
    mistake: str | None
    """What is wrong with the file, if anything."""


def outputs_in(path: Path) -> OutputsOnly:
    try:
        file = SettingsFile.read(path)
    except InputError as error:
        raise InputError(f"{error} {_NOTHING_DONE}") from error
    return outputs_only(file)


def outputs_only(file: SettingsFile) -> OutputsOnly:
    try:
        bench = parse_bench(file)
        names = (bench.instrument_for(role) or "" for role in _SIGN_OF_ROLE)
        return OutputsOnly(BenchSetup(file, bench, {name: driver_settings(file, bench, name) for name in names}), None)
    except InputError as error:
        if (setup := _salvaged(file)) is None:
            raise InputError(f"{error} {_NOTHING_DONE}") from error
        return OutputsOnly(setup, str(error))


def _salvaged(file: SettingsFile) -> BenchSetup | None:
    tables = dict(_tables(file))
    entries, settings = dict[str, InstrumentEntry](), dict[str, SettingsModel]()
    for role in _SIGN_OF_ROLE:
        if found := _instrument_for(role, tables):
            name, driver, its_settings = found
            roles = (*entries[name].roles, role) if name in entries else (role,)
            entries[name], settings[name] = InstrumentEntry(driver=driver, roles=roles), its_settings
        elif role == "supply":
            return None
    wishes = _respelt(tables.get("simulation", {}), ["real", "served"])
    served = {"served": tables["simulation.served"]} if "simulation.served" in tables else {}
    simulation = _as_far_as_valid(SimulationSettings, wishes | served)
    assert isinstance(simulation, SimulationSettings)
    simulation = simulation.model_copy(update={"real": tuple(name for name in simulation.real if name in entries)})
    example: Bench = parse_bench(SettingsFile.read(shipped_configs() / "bench.toml"))  # --simulate needs some tube
    return BenchSetup(file, example.model_copy(update={"instruments": entries, "simulation": simulation}), settings)


def _instrument_for(role: Role, tables: dict[str, dict[str, Any]]) -> tuple[str, str, SettingsModel] | None:
    """By its role. If no table states that, then the one whose driver is able to."""
    able: list[tuple[str, str, Any, dict[str, Any], bool]] = []
    for heading, table in tables.items():
        if any(table == each[3] for each in able):  # pasted twice
            continue
        values = _respelt(table, ["driver", "roles"])
        if driver := _closest(str(values.get("driver")), plugins.installed("driver")):
            with suppress(ImsdaqError):
                if hasattr(kind := plugins.load("driver", driver), _SIGN_OF_ROLE[role]):
                    able.append((heading.split(".")[-1], driver, kind, table, role in str(values.get("roles")).lower()))
    stated = [each for each in able if each[-1]]
    if len(stated or able) != 1:
        return None
    name, driver, kind, table, _ = (stated or able)[0]
    own = {key: table[key] for key in table.keys() - {"driver", "roles"}}
    with suppress(ValueError):
        # With a guess at which level closes a gate, it might be opened.
        if settings := kind.Settings.model_validate(own) if role == "gates" else _as_far_as_valid(kind.Settings, own):
            return name, driver, settings
    return None


def _as_far_as_valid(model: type[SettingsModel], table: dict[str, Any]) -> SettingsModel | None:
    """A faulty setting gets its default. One that has none can be done without if it is a rating or a choice."""
    fields = model.model_fields
    given = _respelt(table, [field.alias or name for name, field in fields.items()])
    values: dict[str, Any] = {}
    for name, field in fields.items():
        annotation: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
        try:
            values[field.alias or name] = TypeAdapter(annotation).validate_python(given[field.alias or name])
        except (KeyError, ValueError):
            if not field.is_required():
                continue
            if typing.get_origin(field.annotation) is Literal:
                values[field.alias or name] = typing.get_args(field.annotation)[0]
            elif field.annotation is float:
                values[field.alias or name] = _BEYOND_ANY_RATING
            else:
                return None
    return model.model_construct(**values)


def _respelt(table: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    """The table's values for these keys. A key that is missing is taken from one that nearly spells it."""
    others = [key for key in table if key not in keys]
    spellings = {key: key if key in table else _closest(key, others) for key in keys}
    return {key: table[spelling] for key, spelling in spellings.items() if spelling}


def _closest(word: str, words: Iterable[str]) -> str | None:
    lowered = {each.lower(): each for each in words}
    return next((lowered[each] for each in difflib.get_close_matches(word.lower(), lowered, 1, 0.75)), None)


def _tables(file: SettingsFile) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each table of the file under its heading, such as "instruments.supply"."""
    try:
        whole = file.parsed()
    except InputError:
        yield from _tables_line_by_line(file.plainly_typed.splitlines())
        return
    for heading, table in whole.items():
        if isinstance(table, dict):
            yield heading, table
            yield from ((f"{heading}.{name}", inner) for name, inner in table.items() if isinstance(inner, dict))


def _tables_line_by_line(lines: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    tables: dict[str, dict[str, Any]] = {}
    table: dict[str, Any] = {}
    for number, line in enumerate(lines):
        if pair := re.match(r"""\s*["']?([\w.-]+)["']?\s*[=:]\s*(.*)""", line):
            if pair[1] == "driver" and "driver" in table:  # its heading is missing
                table = tables[f"instrument_at_line_{number + 1}"] = {}
            table.setdefault(pair[1], _value([pair[2], *lines[number + 1 : number + _LONGEST_VALUE_LINES]]))
        elif heading := re.match(r"""\s*(?:\[+\s*([\w."' -]+)|([\w.-]+)\s*\])""", line):
            parent, _, last = (name := re.sub(r"""["' ]""", "", heading[1] or heading[2])).rpartition(".")
            table = {}
            tables[name if name not in tables else f"{name}_at_line_{number + 1}"] = table
            if "driver" in tables.get(parent, {}):
                tables[parent].setdefault(last, table)
    yield from tables.items()


def _value(lines: list[str]) -> Any:
    for count in range(1, len(lines) + 1):
        with suppress(ValueError, RecursionError):
            return tomllib.loads("value = " + "\n".join(lines[:count]))["value"]
    return lines[0].partition("#")[0].strip(" \t\"',;")
