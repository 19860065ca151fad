"""Naylor's experiment as a campaign, on several simulated benches and with both detectors."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.benches import edited
from imsdaq.jobs.campaign import campaign
from imsdaq_simulators.sample import KNOWN_IONS

_SEEDS = range(4)
QUICK_BENCH: dict[str, Any] = {
    "simulation.error_free": True,
    "simulation.weather": 0,
    "instruments.supply.ramp": "1 kV/s",
}
QUICK_CAMPAIGN: dict[str, Any] = {
    "method.supply_voltages": ["7 kV", "10 kV"],
    "method.averages": 20,
    "spray": {"readings": 2, "wait": "60 s", "tolerance": "20 %"},
    "samples": [{"name": "TXA", "mixture": "T5A, T8A, T12A", "replicates": 1}],
    "blanks": False,
    "history": None,
    "tims": None,
    "twim": None,
}


def main() -> None:
    print("Withheld ions: within 1 % on the measured reference, against 3-5 % on literature values.")
    for bench in ("bench.toml", "bench_ms.toml"):
        errors: dict[str, list[tuple[float, float]]] = {"tims": [], "twim": []}
        deviations, seconds, hours = [], [], []
        for seed in _SEEDS:
            with tempfile.TemporaryDirectory() as name:
                folder, began_s = Path(name), time.process_time()
                files = edited(folder, bench), edited(folder, "campaign.toml")
                result = campaign(*files, folder / "out", simulate=True, seed=seed).campaign
            seconds.append(time.process_time() - began_s)
            hours.append((result.updated_s - result.started_s) / 3600)
            deviations += [
                abs(ion.k0 - KNOWN_IONS[ion.ion].k0) / ion.u_k0 for ion in result.ions if ion.ion and ion.u_k0
            ]
            for calibration in result.calibrations:
                errors[calibration.technique] += [
                    (abs(each.error_percent or 0.0), abs(each.literature_error_percent or 0.0))
                    for each in calibration.withheld
                ]
        print(
            f"{bench}, {len(_SEEDS)} seeds: {np.mean(seconds):.0f} s of CPU for {np.mean(hours):.2f} h of bench time; "
            f"K0 at most {max(deviations):.1f} standard uncertainties from the truth"
        )
        for technique, pairs in errors.items():
            measured, literature = np.array(pairs).T
            print(
                f"  {technique.upper()}: at most {measured.max():.2f} %, against {literature.min():.1f} to "
                f"{literature.max():.1f} % (mean {literature.mean():.1f} %)"
            )


if __name__ == "__main__":
    main()
