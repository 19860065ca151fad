"""How quickly a million rows are read, and how quickly a table past the limit is refused."""

import tempfile
import time
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence
from imsdaq.readers.columns import ARRIVAL, MZ
from imsdaq.readers.grids import MOST_ROWS
from imsdaq.readers.ions import ions_in
from imsdaq.readers.tables import read_table


def _cpu_s(path: Path, text: str) -> float:
    path.write_text(text, encoding="utf-8")
    start_s = time.process_time()
    try:
        table = read_table(path, (MZ, ARRIVAL))
        table.numbers(MZ), table.numbers(ARRIVAL), ions_in(table, Evidence())
    except InputError as error:
        print(f"  {error}")
    return time.process_time() - start_s


def main() -> None:
    values = np.random.default_rng(0).uniform(10, 900, (1_000_000, 2)).tolist()
    rows = [f"{mz:.4f},1,{time_ms:.3f}\n" for mz, time_ms in values]
    with tempfile.TemporaryDirectory() as folder:
        path, heading = Path(folder) / "table.csv", "mz,charge,arrival_ms\n"
        for count in (100_000, 1_000_000):
            text = heading + "".join(rows[:count])
            european_s = _cpu_s(path, text.replace(",", ";").replace(".", ","))
            print(f"{count:,} rows: {_cpu_s(path, text):.2f} s of CPU, {european_s:.2f} s with decimal commas")
        refusal_s = _cpu_s(path, heading + rows[0] * (MOST_ROWS + 1))
        print(f"Refused after {refusal_s:.2f} s of CPU (target: well under the time to read it)")


if __name__ == "__main__":
    main()
