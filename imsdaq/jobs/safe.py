"""`safe`, apart from the other jobs so that it loads as little as it can."""

from dataclasses import replace
from pathlib import Path

from imsdaq.acquisition.hosting import Hosting
from imsdaq.acquisition.outputs import outputs_in
from imsdaq.acquisition.rescue import Outputs, SafeState, stop_run_of
from imsdaq.core.notices import Notice, in_order
from imsdaq_drivers.context import Operator


def safe(bench: str | Path, *, simulate: bool = False, operator: Operator | None = None) -> SafeState:
    """Switch the supply off and close the gates.

    It does so whatever else is missing. A run that has the supply is stopped.
    """
    if not simulate:
        stop_run_of(Path(bench))
    setup, mistake = outputs_in(Path(bench))
    with Hosting.of(simulate, operator=operator).surroundings(setup) as around:
        state = Outputs(setup, around).make_safe()
    if mistake is None:
        return state
    name = setup.bench.instrument_for("supply") or ""
    where = f" at {address}" if (address := getattr(setup.driver_settings[name], "address", None)) else ""
    assumed = Notice("supply-assumed", f"{mistake} So the supply was taken to be {name}{where}.")
    return replace(state, warnings=in_order((*state.warnings, assumed)))
