"""A reference as the list of 1/K0 that the vendor's software asks for."""

from pathlib import Path

import numpy as np

from imsdaq.core.notices import Evidence
from imsdaq.reference.tables import Reference
from imsdaq.storage.table_files import Cell, write_table
from imsdaq.techniques.results import ExportedList
from imsdaq.techniques.tims.folders import BRUKER_TEMPERATURE_K


def write_vendor_list(reference: Reference, path: Path) -> ExportedList:
    rows: list[dict[str, Cell]] = [
        {
            "ion": each.ion,
            "mz": each.mz,
            "charge": each.charge,
            "inv_k0": round(1 / each.k0, 6),
            "u_inv_k0": None if each.k0_budget.total is None else round(each.k0_budget.total / each.k0, 6),
            "gas": each.gas,
            "temperature_K": round(each.temperature_K, 2),
            "simulated": "yes" if reference.simulated else "no",
        }
        for each in sorted(reference.values, key=lambda each: (each.charge < 0, each.mz or 0.0))
    ]
    write_table(path, rows)
    evidence = Evidence(notices=list(reference.warnings))
    evidence.add((doubt for each in reference.values for doubt in each.doubts), f"From {reference.source.name}: ")
    if unnamed := [each.ion or "an unnamed ion" for each in reference.values if each.mz is None]:
        message = f"{path.name} lacks the m/z of {', '.join(unnamed)}, which the vendor's software needs."
        evidence.note("mz-missing", message, gravity="remark")
    temperature_K = float(np.mean([each.temperature_K for each in reference.values]))
    if abs(shift := 100 * ((temperature_K / BRUKER_TEMPERATURE_K) ** 0.5 - 1)) >= 0.1:
        evidence.note(
            "reference-temperature",
            f"Bruker's software turns 1/K0 into CCS at {BRUKER_TEMPERATURE_K:g} K, but {path.name} holds for "
            f"{temperature_K:.1f} K, so the CCS that it shows will be {shift:+.1f} % from the drift tube's.",
        )
    return ExportedList(path, evidence.warnings)
