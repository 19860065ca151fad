"""What the runner tells its subscribers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from imsdaq.acquisition.stopping import note_progress
from imsdaq.core.notices import Notice
from imsdaq.storage.records import Record, Trace


@dataclass(frozen=True)
class Event:
    """`data` is plain JSON. `record` is what the event adds to the run; `trace` is the average so far."""

    name: str
    data: dict[str, Any] = field(default_factory=dict)
    record: Record | None = None
    trace: Trace | None = None

    def document(self) -> dict[str, Any]:
        return {"event": self.name, **self.data}


Subscriber = Callable[[Event], None]


class Publisher:
    """The journal hears each event first, so nothing is reported that is not on the disk.

    Its failure ends the run. Any other subscriber that fails is dropped, and the run goes on.
    """

    def __init__(self, journal: Subscriber, subscribers: Iterable[Subscriber]) -> None:
        self._journal = journal
        self._subscribers = list(subscribers)
        self.failures: list[Notice] = []

    def __call__(self, event: Event) -> None:
        self._journal(event)
        for subscriber in tuple(self._subscribers):
            note_progress()
            try:
                subscriber(event)
            except Exception as error:
                self._subscribers.remove(subscriber)
                message = f"A subscriber failed and was dropped ({type(error).__name__}: {error})."
                self.failures.append(Notice("subscriber", message, gravity="remark"))
        note_progress()
