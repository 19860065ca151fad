"""Writes settings.md from the settings models: `python docs/settings_page.py`. A test keeps the two in step."""

import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from imsdaq.core import plugins
from imsdaq.sequences.method import Method
from imsdaq.settings.bench import Bench
from imsdaq.settings.campaign import CampaignSettings
from imsdaq_drivers import LinkSettings
from imsdaq_drivers.quantities import Measured

_INTRODUCTION = """# Settings reference

<!-- Written by settings_page.py. Edit the descriptions in the models. -->

Settings files are TOML; `imsdaq init` writes commented ones. A value with a unit goes in quotes, in any customary
unit of its kind: `"479 us"`. Lengths, resistances and probe ratios may carry a standard uncertainty:
`"10.4 +/- 0.01 cm"`, `"1000 +/- 0.1 %"`. An unknown key is an error. Each file may state `format = 1`.
"""


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _unit(name: str, field: FieldInfo) -> str:
    if any(
        getattr(getattr(part, "func", None), "unit", None) == "1"
        for part in (*field.metadata, *_parts(field.annotation))
    ):
        return "%"
    return name.removeprefix(field.alias or name).strip("_").replace("_per_", "/")


def _default(field: FieldInfo, unit: str) -> str:
    if field.is_required():
        return "required"
    value = field.default.value if isinstance(field.default, Measured) else field.default
    if field.default_factory or value is None or value in ("", ()):
        return ""
    if isinstance(value, float):
        return f"{value * (100 if unit == '%' else 1):g} {unit}".strip()
    return (
        ", ".join(map(str, value))
        if isinstance(value, tuple)
        else str(value).replace("True", "true").replace("False", "false")
    )


def _rows(model: type[BaseModel], prefix: str = "", inherited: type[BaseModel] | None = None) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if (
            inherited
            and name in inherited.model_fields
            and field.description == inherited.model_fields[name].description
        ):
            continue
        key, parts = prefix + (field.alias or name), list(_parts(field.annotation))
        inner = next((part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)), None)
        choices = [
            str(each) for part in parts if typing.get_origin(part) is typing.Literal for each in typing.get_args(part)
        ]
        unit = _unit(name, field)
        if inner is None or field.description:
            kind = unit or ", ".join(dict.fromkeys(choices))
            yield f"| `{key}` | {kind} | {_default(field, unit)} | {field.description or ''} |"
        if inner and key != "simulation.served":
            origin = typing.get_origin(field.annotation)
            each = ".NAME." if origin is dict else "[]." if origin is tuple else "."
            yield from _rows(inner, key + each)


def _section(title: str, model: type[BaseModel], inherited: type[BaseModel] | None = None) -> str:
    base = inherited if inherited and issubclass(model, inherited) else None
    rows = list(_rows(model, inherited=base))
    table = ["| Key | Unit or choices | Default | Meaning |", "|---|---|---|---|", *rows] if rows else []
    note = [f"The common keys{', and:' if rows else ' only.'}", ""] if base else []
    return "\n".join([title, "", *note, *table]).strip() + "\n"


def _ours(kind: plugins.Kind) -> list[str]:
    return sorted(name for name, points in plugins.installed(kind).items() if points[0].module.startswith("imsdaq"))


def page() -> str:
    return "\n".join(
        [
            _INTRODUCTION,
            _section("## Bench file", Bench),
            _section(
                "## Drivers\n\nThese keys go into `[instruments.NAME]`. Common to all that have an address:",
                LinkSettings,
            ),
            *(_section(f"### {name}", plugins.load("driver", name).Settings, LinkSettings) for name in _ours("driver")),
            _section("## Method file\n\nCommon to all sequences:", Method),
            *(_section(f"### {name}", plugins.load("sequence", name), Method) for name in _ours("sequence")),
            _section("## Campaign file", CampaignSettings),
        ]
    )


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page(), encoding="utf-8")
