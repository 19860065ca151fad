"""Changes the sample, and only ever with the supply confirmed off."""

from collections.abc import Callable
from dataclasses import dataclass

from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.acquisition.instruments import reserved
from imsdaq.acquisition.rescue import Outputs
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import InterruptibleOperator, Stop
from imsdaq.core.errors import ImsdaqError, UnsafeBench

_LOCK_WAIT_S = 2.0


@dataclass(frozen=True)
class SampleChange:
    """What a sample changer is asked to spray. It returns once that is done, and raises if it cannot."""

    name: str
    mixture: str | None
    position: str | None
    blank: bool


SampleChanger = Callable[[SampleChange], None]


@dataclass
class SampleChanges:
    setup: BenchSetup
    surroundings: Surroundings
    changer: SampleChanger | None
    publish: Subscriber
    stop: Stop
    _loaded: SampleChange | None = None

    def load(self, change: SampleChange) -> None:
        """A blank is always loaded afresh, since a repeat means that the last one was not clean."""
        if change == self._loaded and not change.blank:
            return
        around = self.surroundings
        # The lock is held throughout, so that no other imsdaq switches the supply on under someone's hands.
        with reserved(self.setup.bench, {name: around.settings[name] for name in around.shared}, _LOCK_WAIT_S):
            if not (state := Outputs(self.setup, around).make_safe(locked=True)).supply_off:
                raise UnsafeBench(" ".join(state.warnings))
            self.stop.check()
            self.publish(Event("sample_change", {"sample": change.name, "position": change.position}))
            if self.changer:
                self._call(self.changer, change)
            if not self.changer or around.truth is not None:
                where = f" from position {change.position}" if change.position else ""
                rinse = "rinse the source and " if change.blank else ""
                InterruptibleOperator(around.operator, self.stop).ask(
                    f"The high voltage of the tube is off. Switch the spray's own supply off before you touch it.\n"
                    f"Next sample: {rinse}spray '{change.name}'{where}, then press Enter."
                )
        self._loaded = change

    @staticmethod
    def _call(changer: SampleChanger, change: SampleChange) -> None:
        try:
            changer(change)
        except Exception as error:
            raise ImsdaqError(
                f"The sample changer could not load '{change.name}' ({type(error).__name__}: {error}). "
                "The high voltage is off."
            ) from error
