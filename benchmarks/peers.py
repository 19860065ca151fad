"""Milliseconds per step in other acquisition frameworks, each used as its documentation shows.

A step is 4096 samples and 4 scalars from instant instruments. None of them syncs a step to disk.
Imports nothing of imsdaq, so that it can run in an environment of its own.
"""

import json
import logging
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

SAMPLES = 4096
SCALARS = ("gate_1", "gate_2", "pressure", "temperature")
_SIGNAL = np.random.default_rng(0).normal(size=SAMPLES)


def pymeasure_s(folder: Path, steps: int) -> float:
    from pymeasure.experiment import Procedure, Results, Worker

    def execute(procedure: Any) -> None:
        for _ in range(steps):  # as a list, because an array would be cut to six numbers
            procedure.emit("results", dict.fromkeys(SCALARS, 1.0) | {"trace": _SIGNAL.tolist()})

    scan = type("Scan", (Procedure,), {"DATA_COLUMNS": [*SCALARS, "trace"], "execute": execute})
    began_s = time.perf_counter()
    worker = Worker(Results(scan(), str(folder / "scan.csv")))
    worker.start()
    worker.join(timeout=600)
    return time.perf_counter() - began_s


def qcodes_s(folder: Path, steps: int) -> float:
    from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment
    from qcodes.parameters import Parameter

    initialise_or_create_database_at(folder / "scan.db")
    measurement = Measurement(load_or_create_experiment("scan", "none"))
    scalars = [Parameter(name, get_cmd=lambda: 1.0) for name in SCALARS]
    for scalar in scalars:
        measurement.register_parameter(scalar)
    measurement.register_custom_parameter("trace", paramtype="array")
    began_s = time.perf_counter()
    with measurement.run() as saver:
        for _ in range(steps):
            saver.add_result(*((scalar, scalar()) for scalar in scalars), ("trace", _SIGNAL))
            saver.flush_data_to_database(block=True)  # or a kill loses the last five seconds
    return time.perf_counter() - began_s


def bluesky_s(folder: Path, steps: int) -> float:
    from bluesky import RunEngine
    from bluesky.plans import count
    from ophyd import Signal

    detectors = [*(Signal(name=name, value=1.0) for name in SCALARS), Signal(name="trace", value=_SIGNAL)]
    engine = RunEngine({})
    with (folder / "scan.jsonl").open("w", encoding="utf-8") as file:
        engine.subscribe(lambda *document: print(json.dumps(document, default=list), file=file, flush=True))
        began_s = time.perf_counter()
        engine(count(detectors, num=steps))
        return time.perf_counter() - began_s


def main(steps: int) -> None:
    logging.disable(logging.CRITICAL)
    figures_ms = {}
    for name, measure in {"PyMeasure": pymeasure_s, "QCoDeS": qcodes_s, "bluesky": bluesky_s}.items():
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try:
                figures_ms[name] = 1e3 * measure(Path(folder), steps) / steps
            except ImportError:
                print(f"{name} is not installed.", file=sys.stderr)
    print(json.dumps(figures_ms))


if __name__ == "__main__":
    main(int(sys.argv[1]))
