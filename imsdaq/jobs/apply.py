"""`apply`."""

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import notation
from imsdaq.core.notices import SIMULATED_NOTICE, Source, source_of
from imsdaq.readers.tables import is_simulated
from imsdaq.readers.waters import MOB_CAL, file_in, is_mob_cal
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, read_calibration
from imsdaq.storage.table_files import write_table
from imsdaq.techniques.technique import ApplyOptions, Unknowns, technique_of

_LARGEST_CHARGE = 10_000


@dataclass(frozen=True)
class Applied:
    warnings: tuple[str, ...]
    inputs: tuple[Source, ...]
    calibration: Calibration = field(repr=False)
    unknowns: Unknowns = field(repr=False)

    @property
    def simulated(self) -> bool:
        return SIMULATED_NOTICE in self.warnings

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
            **self.calibration.model_dump(include={"technique", "model", "gas", "temperature_K"}),
            "simulated": self.simulated,
            "rows": self.rows,
            **({"peaks": self.unknowns.peaks} if self.unknowns.peaks else {}),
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
    edc: float | str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Applied:
    """Find K0 and CCS of unknowns through a calibration.

    Args:
        calibration (CAL.json): A saved calibration: ours, Waters' mob_cal.csv or Agilent's XML.
        table (TABLE): The unknowns, or a TWIMExtract trace.
        pressure (QUANTITY): The pressure in the unknowns' run, such as "2.5 mbar".
        temperature (QUANTITY): The temperature in the unknowns' run, such as "27 C".
        ramp_rate (QUANTITY): For TIMS, the ramp rate in the unknowns' run, such as "1500 V/s".
        acquisition (PATH): The instrument's folder or metadata for that run.
        mz (X): The m/z of a trace, which does not state it.
        charge (N): The charge of a trace, which does not state it.
        helium: For TWIM, add approximate helium CCS.
        edc (X): For TWIM, the EDC delay coefficient, if it is not the calibration's.
        out (TABLE): Write the results here; a .dat file gets IMSCal's layout.
    """
    calibration_path, path = file_in(Path(calibration), MOB_CAL), Path(table)
    options = ApplyOptions(
        pressure, temperature, ramp_rate, Path(acquisition) if acquisition else None, mz, charge, helium, edc
    )
    if out:
        require_free(Path(out), force=force, inputs=(calibration_path, path, options.acquisition))
    saved = _calibration_in(calibration_path, options)
    technique = technique_of(saved)
    _require_sensible(options, saved.technique, technique.HONOURED_OPTIONS)
    with blaming(path):
        unknowns = technique.convert_file(saved, path, options)
    simulated = saved.simulated or bool(unknowns.table and is_simulated(unknowns.table))
    warnings = [SIMULATED_NOTICE] * simulated + [*(unknowns.table.warnings if unknowns.table else ())]
    warnings += unknowns.converted.warnings
    warnings += [f"From the calibration: {each}" for each in saved.warnings if each != SIMULATED_NOTICE]
    if outside := int(unknowns.converted.extrapolated.sum()):
        warnings.append(
            f"{outside} of {len(unknowns.ions)} rows lie outside the calibrants' range and are extrapolated."
        )
    result = Applied(tuple(dict.fromkeys(warnings)), (source_of(calibration_path), source_of(path)), saved, unknowns)
    if out and saved.technique == "twim" and Path(out).suffix.lower() == ".dat":
        from imsdaq.techniques.twim.imscal_output import write_imscal_output

        write_imscal_output(Path(out), saved, unknowns, SIMULATED_NOTICE if simulated else None)
    elif out:
        write_table(Path(out), _output_rows(result))
    return result


def _calibration_in(path: Path, options: ApplyOptions) -> Calibration:
    """Ours, or a vendor's. Like every technique, their readers are loaded only when needed."""
    if path.suffix.lower() == ".xml":
        from imsdaq.techniques.single_field.agilent import read_override

        return read_override(path)
    if is_mob_cal(path):
        from imsdaq.techniques.twim.vendor import vendor_calibration

        return vendor_calibration(path, options.acquisition, options.edc)
    return read_calibration(path)


def _require_sensible(options: ApplyOptions, technique: str, honoured: frozenset[str]) -> None:
    for name, value in vars(options).items():
        if value is not None and value is not False and name not in honoured:
            raise InputError(f"--{name} means nothing to a {technique} calibration. Leave it out.".replace("_", "-"))
    if options.mz is not None and not 0 < options.mz < math.inf:
        raise InputError("--mz: must be a number greater than zero.")
    if options.charge is not None and not 0 < abs(options.charge) < _LARGEST_CHARGE:
        raise InputError("--charge: must be a charge such as 1, -1 or 15.")


def _output_rows(result: Applied) -> list[dict[str, Any]]:
    """The input's own columns follow the results. One whose name is taken gets the prefix input_."""
    saved, table = result.calibration, result.unknowns.table
    shared = {
        "notation": notation(saved.technique, saved.gas),
        "gas": saved.gas,
        "temperature_K": saved.temperature_K,
        "simulated": "yes" if result.simulated else "no",
        "calibration_sha256": result.inputs[0].sha256,
    }
    shared = {name: value for name, value in shared.items() if name not in (result.unknowns.extra or {})}
    rows = [row | shared for row in result.rows]
    if table is None:
        return rows
    taken, carried = {name.lower() for name in rows[0]}, {}
    for index, heading in enumerate(table.headings):
        while heading.lower() in taken:
            heading = f"input_{heading}"
        if heading:
            taken.add(heading.lower())
            carried[heading] = index
    return [
        row | {heading: cells[index] for heading, index in carried.items()}
        for row, cells in zip(rows, table.carried_rows(), strict=True)
    ]
