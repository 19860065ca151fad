"""Which bench a run was made on, and when: `compare` needs to know whose errors are whose."""

import hashlib
from datetime import UTC, datetime
from pathlib import Path

from imsdaq.analysis.measurement import Measurement
from imsdaq.storage.run import read_run


def note_provenance(measurement: Measurement, path: Path) -> None:
    """The mark changes with the tube's lengths, a probe or an instrument. A simulated bench is new for each seed."""
    run = read_run(path)
    bench, header = run.bench, run.header
    hardware = (
        bench.name,
        bench.tube.gate_1_to_gate_2_cm,
        bench.tube.gate_1_to_detector_cm,
        [probe.ratio for probe in bench.probes.values()],
        sorted((name, each.identity.model, each.identity.serial) for name, each in header.instruments.items()),
        header.seed if header.simulated else None,
    )
    measurement.bench = f"bench-{hashlib.sha256(repr(hardware).encode()).hexdigest()[:8]}"
    measurement.date = datetime.fromtimestamp(header.started_s, UTC).date().isoformat()
