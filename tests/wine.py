"""What the tests must do about Wine's own faults."""

import socket
import threading
import time
from contextlib import contextmanager
from unittest import mock


@contextmanager
def replies_held():
    """Kill a client of this process's served bench in here, and wait for its end.

    Wine never closes the socket of a process that dies just as a reply arrives, so the instrument would stay busy.
    """
    released, send = threading.Event(), socket.socket.sendall
    with mock.patch.object(socket.socket, "sendall", lambda *arguments: released.wait() and send(*arguments)):
        time.sleep(0.3)  # for the replies that are under way
        try:
            yield
        finally:
            released.set()
