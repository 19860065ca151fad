"""The checks of one stage: listed beforehand, so that each is accounted for however the stage ends."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from imsdaq.storage.validation_file import Check, Stage, Status
from imsdaq_drivers.errors import InstrumentError

Item = tuple[str, str]
"""A check's subject and name."""


class Sheet:
    def __init__(self, stage: Stage, items: Iterable[Item], announce: Callable[[Check], None]) -> None:
        self._stage = stage
        self._announce = announce
        self._checks: dict[Item, Check | None] = dict.fromkeys(items)

    @property
    def checks(self) -> list[Check]:
        return [check for check in self._checks.values() if check]

    def failed(self, *subjects: str) -> list[str]:
        """Which of these subjects have failed a check; with none given, of all."""
        found = {check.subject: None for check in self.checks if check.status == "fail"}
        return [subject for subject in found if subject in subjects or not subjects]

    def judge(self, item: Item, good: bool, measured: str, limit: str, cause: str, **numbers: Any) -> bool:
        status: Status = "pass" if good else "fail"
        self._enter(item, status, measured=measured, limit=limit, cause="" if good else cause, **numbers)
        return good

    def within(
        self, item: Item, value: float, limits: tuple[float | None, float | None], unit: str, cause: str, what: str = ""
    ) -> bool:
        """`what` follows the value, to say what it is."""
        lowest, highest = limits
        good = math.isfinite(value) and (lowest is None or value >= lowest) and (highest is None or value <= highest)
        size = abs((highest or 0.0) - (lowest or 0.0))
        places = max(0, 2 - math.floor(math.log10(size))) if size else 3
        low, high, shown = (f"{each or 0.0:z.{places}f}" for each in (lowest, highest, value))
        limit = f"at most {high}" if lowest is None else f"at least {low}" if highest is None else f"{low} to {high}"
        numbers = {"value": value if math.isfinite(value) else None, "lowest": lowest, "highest": highest, "unit": unit}
        measured = " ".join(filter(None, (shown, unit, what)))
        return self.judge(item, bool(good), measured, f"{limit} {unit}".strip(), cause, **numbers)

    def fail(self, item: Item, cause: str) -> None:
        self._enter(item, "fail", cause=cause)

    def skip(self, item: Item, why: str, measured: str = "") -> None:
        self._enter(item, "not_run", measured=measured, cause=why)

    def skip_rest(self, why: str, subject: str | None = None) -> None:
        for item, check in self._checks.items():
            if check is None and subject in (None, item[0]):
                self.skip(item, why)

    @contextmanager
    def failing_on_error(self, item: Item) -> Iterator[None]:
        """A driver's error names the cause itself."""
        try:
            yield
        except InstrumentError as error:
            self.fail(item, str(error))

    def _enter(self, item: Item, status: Status, **fields: Any) -> None:
        assert item in self._checks, item
        self._checks[item] = check = Check(stage=self._stage, subject=item[0], name=item[1], status=status, **fields)
        self._announce(check)
