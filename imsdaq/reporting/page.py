"""Chapters and their figures as one HTML file that needs nothing else."""

import base64
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from jinja2 import Environment, PackageLoader, StrictUndefined

from imsdaq.reporting.content import Chapter
from imsdaq.reporting.wording import moment
from imsdaq.version import __version__


def page_of(chapters: Sequence[Chapter], figures: Sequence[Mapping[str, bytes]]) -> str:
    """`figures` has each chapter's SVG by the plot's name. As images, they can run and fetch nothing."""
    environment = Environment(
        loader=PackageLoader("imsdaq.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    environment.filters["around_commands"] = re.compile(r"`(imsdaq [^`]*|\w+)`").split
    page = environment.get_template("page.html").render(
        chapters=chapters, figures=figures, version=__version__, written=moment(datetime.now(UTC).timestamp())
    )
    return page.encode("utf-8", "replace").decode()  # a file's name may hold bytes that are no text
