"""Leaves the bench safe: supply off and confirmed by readback, gates closed."""

from collections.abc import Callable
from contextlib import suppress

from imsdaq.acquisition.stopping import Stop
from imsdaq_drivers.context import Clock
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.roles import GateGenerator, HighVoltageSupply
from imsdaq_drivers.supply import ramp, sign_of

SAFE_BELOW_V = 50.0
_DISCHARGE_TIMEOUT_S = 60.0
_POLL_S = 0.25
_TRIES = 3
_BETWEEN_TRIES_S = 0.5  # a port that has just been lost or let go refuses at once, but not for long


def unsafe_message(problem: str) -> str:
    return (
        "DANGER: THE HIGH VOLTAGE MAY STILL BE ON. Switch the supply off by hand before you touch the bench. " + problem
    )


def switch_supply_off(
    supply: HighVoltageSupply, clock: Clock, stop: Stop | None = None, tries: int = _TRIES
) -> str | None:
    """Returns why off could not be confirmed, or None. It ramps down first only if given a `stop` that is
    not urgent. Nothing that goes wrong here is allowed to end it early.
    """
    if stop is not None and supply.ramp_V_per_s:
        with suppress(BaseException):
            _ramp_down(supply, clock, stop)
    return _insist(lambda: _off_and_confirmed(supply, clock), clock, tries)


def latched_fault(supply: HighVoltageSupply) -> str | None:
    """Of a supply that is off. An arc often upsets another instrument first, and the run ends on that."""
    with suppress(Exception):
        return supply.read_supply().fault if supply.pace == "polled" else None
    return None


def close_gates(gates: GateGenerator, clock: Clock, tries: int = _TRIES) -> str | None:
    """Returns why the gates could not be closed, or None."""
    return _insist(gates.close_gates, clock, tries)


def _insist(action: Callable[[], None], clock: Clock, tries: int) -> str | None:
    problem = None
    for _ in range(tries):
        try:
            if problem:
                clock.sleep(_BETWEEN_TRIES_S)
            action()
        except BaseException as error:
            problem = str(error) or type(error).__name__
        else:
            return None
    return problem


def _ramp_down(supply: HighVoltageSupply, clock: Clock, stop: Stop) -> None:
    if not stop.urgent and (state := supply.read_supply()).on and not state.fault:
        from_V = sign_of(supply.polarity) * min(abs(state.output_V), supply.limit_V)
        for _ in ramp(supply, clock, from_V, 0.0):
            if stop.urgent:
                return


def _off_and_confirmed(supply: HighVoltageSupply, clock: Clock) -> None:
    supply.switch_off()
    give_up_s = clock.now_s() + _DISCHARGE_TIMEOUT_S
    while True:
        state = supply.read_supply()
        if not state.on and abs(state.output_V) < SAFE_BELOW_V:
            return
        if state.on or clock.now_s() > give_up_s:
            raise InstrumentError(f"{supply.name} was told to switch off, and reads {state.output_V:.0f} V.")
        clock.sleep(_POLL_S)
