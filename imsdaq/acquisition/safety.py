"""Leaves the bench safe: supply off and confirmed by readback, gates closed."""

from collections.abc import Callable
from contextlib import suppress

from imsdaq.acquisition.stopping import Stop, interruption_of
from imsdaq.core.notices import Notice
from imsdaq_drivers.context import Clock
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.roles import GateGenerator, HighVoltageSupply, SupplyState
from imsdaq_drivers.supply import RAMP_INTERVAL_S, sign_of

SAFE_BELOW_V = 50.0
GENTLE_STOP_S = 5.0
"""After a request to stop, the runner has this long to ramp down. Then the guardian switches off."""
_RAMP_AFTER_A_STOP_S = 3.5
_LEAST_READBACK_ERROR = 0.01
_DISCHARGE_TIMEOUT_S = 60.0
_POLL_S = 0.25
_TRIES = 3
_BETWEEN_TRIES_S = 0.5  # a port that has just been lost or let go refuses at once, but not for long


def unsafe_message(problem: str) -> Notice:
    alarm = "DANGER: THE HIGH VOLTAGE MAY STILL BE ON. Switch the supply off by hand before you touch the bench."
    return Notice("high-voltage-unsafe", f"{alarm} {problem}", gravity="danger")


def trip_message(supply_name: str, fault: str | None) -> Notice:
    remedy = "Look for an arc, a leak or an open interlock before you energise it again."
    return Notice("trip", f"{supply_name} reports: {fault or 'output off'}. {remedy}", gravity="remark")


def earlier_trip_message(fault: str) -> Notice:
    message = f"The supply still reported {fault} from before it was switched on. Look for an arc or a leak."
    return Notice("supply", message, gravity="remark")


def late_trip_message(fault: str) -> Notice:
    return Notice("trip", f"The supply reported {fault} at the end. Look for an arc or a leak.", gravity="remark")


def open_gates_message(problem: str) -> Notice:
    return Notice("gates", f"The gates could not be closed. {problem}", gravity="remark")


def is_safe(state: SupplyState) -> bool:
    return not state.on and abs(state.output_V) < SAFE_BELOW_V


def over_limit(reading_V: float, limit_V: float, error_V: float) -> bool:
    """Whether a reading lies further above the limit than its own error can explain."""
    return abs(reading_V) > limit_V + max(error_V, _LEAST_READBACK_ERROR * limit_V)


def ramp_down(supply: HighVoltageSupply, clock: Clock, stop: Stop, tube_limit_V: float) -> None:
    """A stop makes the ramp steep enough to end in a few seconds. An urgent stop or any error ends it at once."""
    with suppress(BaseException):
        if not (rate_V_per_s := supply.ramp_V_per_s) or stop.urgent:
            return
        state = supply.read_supply()
        size_V = min(abs(state.output_V), supply.limit_V, tube_limit_V) if state.on and not state.fault else 0.0
        while size_V and not stop.urgent:
            if interruption_of(stop):
                rate_V_per_s = max(rate_V_per_s, size_V / _RAMP_AFTER_A_STOP_S)
            due_s = clock.now_s() + RAMP_INTERVAL_S
            size_V = max(size_V - rate_V_per_s * RAMP_INTERVAL_S, 0.0)
            supply.set_voltage(sign_of(supply.polarity) * size_V)
            clock.sleep(due_s - clock.now_s())


def switch_supply_off(supply: HighVoltageSupply, clock: Clock, tries: int = _TRIES) -> str | None:
    """Returns why off could not be confirmed, or None. Nothing that goes wrong here is allowed to end it early."""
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


def _off_and_confirmed(supply: HighVoltageSupply, clock: Clock) -> None:
    supply.switch_off()
    give_up_s = clock.now_s() + _DISCHARGE_TIMEOUT_S
    while True:
        state = supply.read_supply()
        if is_safe(state):
            return
        if state.on or clock.now_s() > give_up_s:
            raise InstrumentError(f"{supply.name} was told to switch off, and reads {state.output_V:.0f} V.")
        clock.sleep(_POLL_S)
