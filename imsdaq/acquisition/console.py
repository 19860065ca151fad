"""The person at the keyboard."""

import sys

from imsdaq_drivers.errors import InstrumentError


class ConsoleOperator:
    """Asks on stderr, which keeps stdout free for JSON."""

    def ask(self, question: str) -> str:
        try:
            print(f"\n{question} ", end="", file=sys.stderr, flush=True)
            answer = sys.stdin.readline()
        except (OSError, ValueError, AttributeError):
            answer = ""
        if not answer:
            raise InstrumentError(f"This bench needs an operator, and nobody answered: {question}")
        return answer.strip()
