"""`apply`."""

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from imsdaq.errors import InputError, blaming
from imsdaq.readers.text import Source, source_of
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, read_calibration
from imsdaq.storage.records import SIMULATED_NOTICE
from imsdaq.storage.table_files import write_table
from imsdaq.techniques.technique import ApplyOptions, Unknowns, technique_of


@dataclass(frozen=True)
class Applied:
    warnings: tuple[str, ...]
    inputs: tuple[Source, ...]
    calibration: Calibration = field(repr=False)
    unknowns: Unknowns = field(repr=False)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """In input order, with None where there is no value."""
        unknowns, converted = self.unknowns, self.unknowns.converted
        columns: dict[str, list[Any]] = {
            "ion": unknowns.ions,
            "mz": unknowns.mz.tolist(),
            "charge": unknowns.charge.tolist(),
            **{name: getattr(converted, name).tolist() for name in ("k0", "u_k0", "ccs", "u_ccs", "extrapolated")},
            **(unknowns.extra or {}),
        }
        return [
            {
                name: None if isinstance(value, float) and math.isnan(value) else value
                for name, value in zip(columns, row, strict=True)
            }
            for row in zip(*columns.values(), strict=True)
        ]

    def document(self) -> dict[str, Any]:
        return {
            **self.calibration.model_dump(include={"technique", "model", "gas", "temperature_K", "simulated"}),
            "rows": self.rows,
            "inputs": [asdict(source) for source in self.inputs],
            "warnings": list(self.warnings),
        }


def apply(
    calibration: str | Path,
    table: str | Path,
    *,
    pressure: str | None = None,
    temperature: str | None = None,
    ramp_rate: str | None = None,
    acquisition: str | Path | None = None,
    mz: float | None = None,
    charge: int | None = None,
    helium: bool = False,
    out: str | Path | None = None,
    force: bool = False,
) -> Applied:
    """K0 and CCS of the unknowns in `table`, through a saved calibration."""
    calibration_path, path = Path(calibration), Path(table)
    if out:
        require_free(Path(out), force=force, inputs=(calibration_path, path))
    saved = read_calibration(calibration_path)
    technique = technique_of(saved)
    options = ApplyOptions(
        pressure, temperature, ramp_rate, Path(acquisition) if acquisition else None, mz, charge, helium
    )
    for name, value in vars(options).items():
        if value is not None and value is not False and name not in technique.HONOURED_OPTIONS:
            raise InputError(
                f"--{name.replace('_', '-')} means nothing to a {saved.technique} calibration. Leave it out."
            )
    with blaming(path):
        unknowns = technique.convert_file(saved, path, options)
    warnings = [SIMULATED_NOTICE] * saved.simulated + list(unknowns.converted.warnings)
    warnings += [f"From the calibration: {each}" for each in saved.warnings if each != SIMULATED_NOTICE]
    if outside := int(unknowns.converted.extrapolated.sum()):
        warnings.append(
            f"{outside} of {len(unknowns.ions)} rows lie outside the calibrants' range and are extrapolated."
        )
    result = Applied(tuple(warnings), (source_of(calibration_path), source_of(path)), saved, unknowns)
    if out:
        write_table(Path(out), _output_rows(result))
    return result


def _output_rows(result: Applied) -> list[dict[str, Any]]:
    """The input's own columns follow the results. One whose name is taken gets the prefix input_."""
    saved, table = result.calibration, result.unknowns.table
    shared = {"gas": saved.gas, "temperature_K": saved.temperature_K, "simulated": "yes" if saved.simulated else "no"}
    shared["calibration_sha256"] = result.inputs[0].sha256
    rows = [row | shared for row in result.rows]
    if table is None:
        return rows
    taken = {name.lower() for name in rows[0]}
    headings = [f"input_{heading}" if heading.lower() in taken else heading for heading in table.headings]
    return [row | dict(zip(headings, cells, strict=True)) for row, cells in zip(rows, table.rows, strict=True)]
