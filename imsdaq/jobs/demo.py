"""`demo`."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.events import Subscriber
from imsdaq.analysis.result import Analysis
from imsdaq.core.notices import Notice, in_order, told
from imsdaq.jobs.analyze import analyze
from imsdaq.jobs.calibrate_tims import calibrate_tims
from imsdaq.jobs.calibrate_twim import calibrate_twim
from imsdaq.jobs.report import report
from imsdaq.jobs.run import run
from imsdaq.settings.files import shipped_configs
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.simulated import measure_on_simulated_tims, measure_on_simulated_twim
from imsdaq_simulators.sample import DEFAULT_SAMPLE

_FILES = (
    "run.h5",
    "reference.csv",
    "tims_calibrants.csv",
    "tims.json",
    "twim_calibrants.csv",
    "twim.json",
    "report.html",
)
_WITHHELD = ("T6A", "T8A")


@dataclass(frozen=True)
class Demo:
    analysis: Analysis
    calibrations: tuple[Calibration, ...]
    true_k0: dict[str, float]
    files: tuple[Path, ...]

    @property
    def warnings(self) -> tuple[Notice, ...]:
        of_calibrations = (text for each in self.calibrations for text in each.warnings)
        return in_order((*self.analysis.warnings, *of_calibrations))

    def document(self) -> dict[str, Any]:
        shown = {"model", "parameters", "rmse_percent"}
        return self.analysis.document() | {
            "true_k0": self.true_k0,
            "calibrations": {
                each.technique: each.model_dump(include=shown) | {"withheld": each.validation["withheld"]}
                for each in self.calibrations
            },
            "files": [str(path) for path in self.files],
            **told(self.warnings),
        }


def demo(
    out: str | Path = "demo", *, seed: int = 0, force: bool = False, subscribers: Iterable[Subscriber] = ()
) -> Demo:
    """Do the whole job on the simulated bench.

    Args:
        out (DIR): The folder for its files.
        seed (N): Chooses the simulated errors and noise.
    """
    files = tuple(Path(out) / name for name in _FILES)
    for path in files:
        require_free(path, force=force)
    run_file, reference, tims_table, tims_file, twim_table, twim_file, page = files
    settings = (shipped_configs() / "bench.toml", shipped_configs() / "two_gate.toml")
    run(*settings, run_file, simulate=True, seed=seed, force=force, subscribers=subscribers)
    analysis = analyze(run_file, out=reference, force=force)
    measure_on_simulated_tims(DEFAULT_SAMPLE, seed, tims_table)
    wave = measure_on_simulated_twim(DEFAULT_SAMPLE, seed, twim_table)
    calibrations = (
        calibrate_tims(tims_table, reference=reference, withhold=_WITHHELD, out=tims_file, force=force),
        calibrate_twim(twim_table, reference=reference, withhold=_WITHHELD, out=twim_file, force=force, **wave),
    )
    report([run_file, tims_file, twim_file], out=page, force=force)
    return Demo(analysis, calibrations, {ion.name: ion.k0 for ion in DEFAULT_SAMPLE}, files)
