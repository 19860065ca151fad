"""`demo`."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.events import Subscriber
from imsdaq.analysis.result import Analysis
from imsdaq.jobs.analyzing import analyze
from imsdaq.jobs.initializing import shipped_configs
from imsdaq.jobs.running import run
from imsdaq.storage.atomic import require_free
from imsdaq_simulators.sample import KNOWN_IONS


@dataclass(frozen=True)
class Demo:
    analysis: Analysis
    true_k0: dict[str, float]
    files: tuple[Path, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.analysis.warnings

    def document(self) -> dict[str, Any]:
        return self.analysis.document() | {
            "true_k0": self.true_k0,
            "files": [str(path) for path in self.files],
        }


def demo(out: str | Path, *, seed: int = 0, force: bool = False, subscribers: Iterable[Subscriber] = ()) -> Demo:
    """Do the whole job on the simulated bench, and leave its files in the folder `out`."""
    run_path, reference_path = files = (Path(out) / "run.h5", Path(out) / "reference.csv")
    for path in files:
        require_free(path, force=force)
    settings = (shipped_configs() / "bench.toml", shipped_configs() / "two_gate.toml")
    run(*settings, run_path, simulate=True, seed=seed, force=force, subscribers=subscribers)
    analysis = analyze(run_path, out=reference_path, force=force)
    return Demo(analysis, {ion.ion: KNOWN_IONS[ion.ion].k0 for ion in analysis.ions if ion.ion}, files)
