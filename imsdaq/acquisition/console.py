"""The person at the keyboard."""

import sys
import time
from contextlib import suppress
from dataclasses import dataclass

from imsdaq_drivers.context import Operator
from imsdaq_drivers.errors import InstrumentError


class Prompt(str):
    """A question about one instrument. On a mixed bench, it goes to the real person if that instrument is real."""

    instrument: str


@dataclass(frozen=True)
class OperatorAt:
    """The operator, for questions about one instrument."""

    instrument: str
    operator: Operator

    def ask(self, question: str) -> str:
        prompt = Prompt(question)
        prompt.instrument = self.instrument
        return self.operator.ask(prompt)


class ConsoleOperator:
    """Asks on stderr, which keeps stdout free for JSON."""

    def ask(self, question: str) -> str:
        try:
            _forget_keys_typed_ahead()
            print(f"\n{question} ", end="", file=sys.stderr, flush=True)
            _wait_for_a_key()
            answer = sys.stdin.readline()
        except (OSError, ValueError, AttributeError):
            answer = ""
        if not answer:
            raise InstrumentError(f"This bench needs an operator, and nobody answered: {question}")
        return answer.strip()


def _wait_for_a_key() -> None:
    """On Windows nothing breaks into the reading of a line, so a stop could not end the prompt."""
    if sys.platform == "win32" and sys.stdin.isatty():
        import msvcrt

        while not msvcrt.kbhit():
            time.sleep(0.05)


def _forget_keys_typed_ahead() -> None:
    """Or an Enter pressed minutes ago would confirm that a probe is off, or that the sample has been changed."""
    if not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)
