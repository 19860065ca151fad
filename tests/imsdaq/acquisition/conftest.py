import pytest

import imsdaq
from benchmarks.benches import quick_pair
from benchmarks.fault_trials import IMPATIENT


@pytest.fixture
def live_bench(tmp_path):
    """Served, with the supply left on at 6 kV."""
    bench, _ = quick_pair(tmp_path, IMPATIENT)
    with imsdaq.simulate(bench, out=tmp_path / "served.toml", speed=40) as served:
        served._surroundings.simulators["supply"].respond("VSET 6000;HVON")
        assert served._surroundings.truth.high_voltage.enabled
        yield served.bench_file, served._surroundings.truth
