"""Real Chromium for the tests of pages. It reaches only files and loopback, and records what else a page asks for."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import Page

NOT_INSTALLED = "no Chromium: install it, or set IMSDAQ_CHROMIUM to the program"
MARKUP = '<img src=x onerror="window.ran=1"></script></svg><b>&amp; {{7*7}} $\\frac{a$ \\x\''
"""A name that must come out as typed. If it ever runs, `window.ran` is set."""

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


def find_chromium():
    chosen = os.environ.get("IMSDAQ_CHROMIUM")
    return next(filter(None, map(shutil.which, [chosen] if chosen else _PROGRAMS)), None)


def launch(playwright, program):
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox refuses to start as root
    return playwright.chromium.launch(executable_path=program, args=_FLAGS, chromium_sandbox=not as_root)


@dataclass
class Tab:
    page: Page
    requests: list[str] = field(default_factory=list)
    """Every address asked for, the page's own included."""
    errors: list[str] = field(default_factory=list)
    """Uncaught exceptions, and errors on the console."""

    @property
    def text(self):
        return self.page.inner_text("body")

    @property
    def ran_markup(self):
        return self.page.evaluate("window.ran !== undefined")

    @property
    def outside_requests(self):
        return [url for url in self.requests if urlsplit(url).hostname not in (None, "127.0.0.1", "localhost")]


def open_tab(context, address):
    """`address` is a Path or a loopback URL."""
    tab = Tab(context.new_page())
    tab.page.on("request", lambda request: tab.requests.append(request.url))
    tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
    tab.page.on("console", lambda message: tab.errors.append(message.text) if message.type == "error" else None)
    tab.page.goto(address.resolve().as_uri() if isinstance(address, Path) else address)
    return tab
