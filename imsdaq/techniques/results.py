"""What the techniques' jobs return, besides a Calibration."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from imsdaq.core.naming import notation
from imsdaq.core.notices import SIMULATED_NOTICE, Notice, Source, told
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.technique import Unknowns
from imsdaq.version import __version__


def rows_of(unknowns: Unknowns) -> list[dict[str, Any]]:
    """In input order, with None where there is no value."""
    ions, converted = unknowns.ions, unknowns.converted
    columns: dict[str, list[Any]] = {
        "ion": ions.names,
        "mz": ions.mz.tolist(),
        "charge": ions.charge.tolist(),
        **{name: getattr(converted, name).tolist() for name in ("k0", "u_k0", "ccs", "u_ccs", "extrapolated")},
        **unknowns.extra,
        "charge_assumed": ions.charge_assumed.tolist(),
    }
    cells = ([value if value == value else None for value in column] for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


@dataclass(frozen=True)
class Applied:
    warnings: tuple[Notice, ...]
    inputs: tuple[Source, ...]
    calibration: Calibration = field(repr=False)
    unknowns: Unknowns = field(repr=False)

    @property
    def simulated(self) -> bool:
        return any(Notice.of(each).code == SIMULATED_NOTICE.code for each in self.warnings)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """In input order, with None where there is no value."""
        return rows_of(self.unknowns)

    def document(self) -> dict[str, Any]:
        return {
            **self.calibration.model_dump(include={"technique", "model", "gas", "temperature_K"}),
            "simulated": self.simulated,
            "rows": self.rows,
            **({"peaks": self.unknowns.peaks} if self.unknowns.peaks else {}),
            "inputs": [asdict(source) for source in self.inputs],
            **told(self.warnings),
        }


@dataclass(frozen=True)
class SingleFieldAnalysis:
    ions: list[dict[str, Any]] = field(repr=False)
    """Every feature of every run, with None where there is no value."""
    runs: list[dict[str, Any]]
    calibrations: dict[str, Calibration] = field(repr=False)
    """By the name of the calibrant run."""
    gas: str
    inputs: tuple[Source, ...]
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return {
            "simulated": any(each.simulated for each in self.calibrations.values()),
            "method": "single field",
            "notation": notation("single_field", self.gas),
            "primary": False,
            "gas": self.gas,
            "ions": self.ions,
            "runs": self.runs,
            "calibrations": {name: each.document() for name, each in self.calibrations.items()},
            "inputs": [asdict(source) for source in self.inputs],
            "software_version": __version__,
            **told(self.warnings),
        }


@dataclass(frozen=True)
class ExportedList:
    path: Path
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return {"path": str(self.path), **told(self.warnings)}
