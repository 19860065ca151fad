"""`inspect`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from imsdaq.readers import columns
from imsdaq.readers.tables import read_table
from imsdaq.readers.text import source_of
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq.storage.run import read_run
from imsdaq.storage.wire_log import utc_text


@dataclass(frozen=True)
class FileSummary:
    kind: str
    facts: dict[str, Any]
    warnings: tuple[str, ...] = ()

    def document(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.facts, "warnings": list(self.warnings)}


def inspect(file: str | Path) -> FileSummary:
    """Summarise any file that imsdaq reads."""
    path = Path(file)
    return _run(path) if is_hdf5(path) else _table(path)


def _run(path: Path) -> FileSummary:
    run = read_run(path, with_data=False)
    header, summary = run.header, run.summary()
    facts = {
        "format_version": header.format_version,
        "software_version": header.software_version,
        **{key: value for key, value in summary.document().items() if key not in ("warnings", "path")},
        "sequence": header.sequence,
        "mixture": header.mixture,
        "started_utc": utc_text(header.started_s),
        "duration_s": run.last_time_s - header.started_s,
        "instruments": {name: asdict(each.identity) for name, each in header.instruments.items()},
        "conditions": {
            name: {
                "unit": each.unit,
                "readings": len(each.values),
                "min": each.values.min(),
                "max": each.values.max(),
            }
            for name, each in run.conditions.items()
        },
        "incidents": [each.model_dump(exclude={"kind"}) for each in run.incidents],
        "attached": [each.source for each in run.attachments],
        "settings": {"bench": header.bench_text, "method": header.method_text},
        "sha256": source_of(path).sha256,
    }
    return FileSummary("run", facts, summary.warnings)


def _table(path: Path) -> FileSummary:
    table = read_table(path, [each for each in vars(columns).values() if isinstance(each, columns.Column)])
    return FileSummary("table", {"rows": len(table), "columns": table.headings, "sha256": source_of(path).sha256})
