"""Agreement with AutoCCS's published results, and the time that the whole command takes.

The public data are looked for in IMSDAQ_DATA, or else in ../shared/data.
"""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import imsdaq

_REPEATS = 3
_STOW_CCS = (121.30, 153.73, 202.96, 243.64, 282.20, 316.96)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _analyzed(folder: Path, target: str) -> list[dict[str, Any]]:
    command = [sys.executable, "-m", "imsdaq", "analyze", str(folder), "--json"]
    wall_s, before = [], os.times()
    for _ in range(_REPEATS):
        start_s = time.perf_counter()
        output = subprocess.run(command, capture_output=True, check=True).stdout
        wall_s.append(time.perf_counter() - start_s)
    cpu_s = (sum(os.times()[2:4]) - sum(before[2:4])) / _REPEATS
    print(f"{folder.name}: {median(wall_s):.2f} s for the whole command, {cpu_s:.2f} s of CPU{target}")
    return list(json.loads(output)["ions"])


def stepped_field(folder: Path) -> None:
    ions, errors, published = _analyzed(folder, " (target: under 3 s)"), [], _rows(folder / "expected.csv")
    unpublished = [ion for ion in ions if not ion["flags"]]
    for row in published:
        ccs = float(row["ccs_A2"])
        same_mz = [ion for ion in ions if abs(ion["mz"] - float(row["adduct_mz"])) < 1e-4]
        ours = min(same_mz, key=lambda ion: abs(ion["ccs"] - ccs))
        unpublished = [ion for ion in unpublished if ion is not ours]
        if ours["flags"] or ours["points"] != int(row["n_fields"]):
            reason = "; ".join(ours["flags"]) or f"{ours['points']} of its {row['n_fields']} points are on one line"
            print(f"  differs: {ours['ion']}, {ours['ccs']:.2f} against {ccs:.2f}: {reason}")
        else:
            errors.append(100 * abs(ours["ccs"] / ccs - 1))
    for ion in unpublished:
        print(f"  only ours: {ion['ion']}, {ion['ccs']:.2f}")
    print(f"  the other {len(errors)} of {len(published)} rows agree within {max(errors):.4f} % (target: 0.1 %)")


def single_field(folder: Path) -> None:
    ours = {("AgTune" in ion["run"], ion["row_id"]): ion["ccs"] for ion in _analyzed(folder, "")}
    published = _rows(folder / "expected.csv")
    worst = max(abs(ours[row["run"] == "tune", row["row_id"]] / float(row["ccs_A2"]) - 1) for row in published)
    print(f"  all {len(published):,} values agree within {100 * worst:.5f} % (target: 0.01 %)")


def effective_length(folder: Path) -> None:
    analysis = imsdaq.analyze(
        folder / "atds.csv", conditions=folder / "fields.csv", length="78.236 cm", fit_length=True
    )
    ions, scaling = analysis.document()["ions"], analysis.measurement.scaling
    assert scaling is not None
    worst = max(abs(ion["ccs"] / ccs - 1) for ion, ccs in zip(ions, _STOW_CCS, strict=True))
    print(
        f"{folder.name}: at an effective length of {scaling.length_cm:.3f} cm all six ions are "
        f"within {100 * worst:.2f} % of Stow's Table 2 (target: 0.3 %)"
    )


def main() -> None:
    data = Path(os.environ.get("IMSDAQ_DATA") or Path(__file__).parents[2] / "shared" / "data") / "drift-tube"
    if not data.is_dir():
        print("No real data: set IMSDAQ_DATA to its folder.")
        return
    stepped_field(data / "agilent-stepped-field")
    single_field(data / "agilent-single-field")
    effective_length(data / "agilent-tunemix-atds")


if __name__ == "__main__":
    main()
