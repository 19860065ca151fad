import inspect
import re
from pathlib import Path

import pytest

from imsdaq.core import plugins


@pytest.mark.parametrize("name", sorted(plugins.installed("simulator")))
def test_every_fault_that_a_simulator_can_show_may_be_planted(name):
    simulator = plugins.load("simulator", name)
    files = {Path(inspect.getfile(each)) for each in simulator.__mro__ if each.__module__.startswith("imsdaq_")}
    files |= {each for file in files if file.parent.name == name for each in file.parent.glob("*.py")}
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    assert set(re.findall(r'(?:strikes|stands|_has)\("(\w+)"', source)) <= simulator.known_faults()
