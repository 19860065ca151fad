"""Runs a job with its live page, and holds it at chosen events so that the page can be looked at."""

import json
import math
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit


class Watched:
    def __init__(self):
        self.url = self.future = None
        self._wanted = lambda event: True
        self._reached, self._go = queue.Queue(), threading.Semaphore(0)

    def __call__(self, event):
        self.url = event.data.get("url", self.url)
        if self._wanted(event):
            self._reached.put(event)
            self._go.acquire()

    def until(self, name, **data):
        self._wanted = lambda event: event.name == name and data.items() <= event.data.items()
        self._go.release()
        return self.reached()

    def reached(self):
        event = self._reached.get()
        assert event is not None, f"the job ended first: {self.future.exception()}"
        return event

    def finish(self):
        self._wanted = lambda event: False
        self._go.release()
        return self.future

    def ask(self, path="/state", method="GET", headers=None):
        connection = HTTPConnection(urlsplit(self.url).netloc)
        try:
            connection.request(method, path, headers=headers or {})
            reply = connection.getresponse()
            return reply.status, reply.read()
        finally:
            connection.close()

    def state(self):
        return json.loads(self.ask()[1])

    def settled(self):
        """The state once K0 is up to date."""
        state = self.state()
        while state["k0"].get("pending"):
            state = json.loads(self.ask("/next")[1])
        return state


@contextmanager
def watching(job, *arguments, **options):
    """It starts held at the event that gives the address."""
    watched = Watched()
    with ThreadPoolExecutor(1) as thread:
        watched.future = thread.submit(job, *arguments, live=True, speed=math.inf, subscribers=[watched], **options)
        watched.future.add_done_callback(lambda _: watched._reached.put(None))
        try:
            watched.reached()
            yield watched
        finally:
            watched.finish()
