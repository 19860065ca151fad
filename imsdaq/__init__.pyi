from .acquisition.events import Event
from .acquisition.stopping import Stop
from .campaigns.queue import SampleChange
from .core.errors import ImsdaqError, InputError, Interrupted, UnsafeBench
from .jobs.analyze import analyze
from .jobs.analyze_single_field import analyze_single_field
from .jobs.apply import apply
from .jobs.attach import attach
from .jobs.calibrate_single_field import calibrate_single_field
from .jobs.calibrate_tims import calibrate_tims, export_tims_list
from .jobs.calibrate_twim import calibrate_twim
from .jobs.campaign import campaign
from .jobs.check import check
from .jobs.compare import compare
from .jobs.demo import demo
from .jobs.extract import extract
from .jobs.init import init
from .jobs.inspect import inspect
from .jobs.replay import replay
from .jobs.report import report
from .jobs.resolution import resolution
from .jobs.run import recover, resume, run
from .jobs.safe import safe
from .jobs.simulate import simulate
from .jobs.tune import tune
from .jobs.validate import validate
from .sequences.arrivals import Arrivals, Observed
from .sequences.flight import Flight
from .sequences.method import Method
from .version import __version__

__all__ = [
    "Arrivals",
    "Event",
    "Flight",
    "ImsdaqError",
    "InputError",
    "Interrupted",
    "Method",
    "Observed",
    "SampleChange",
    "Stop",
    "UnsafeBench",
    "__version__",
    "analyze",
    "analyze_single_field",
    "apply",
    "attach",
    "calibrate_single_field",
    "calibrate_tims",
    "calibrate_twim",
    "campaign",
    "check",
    "compare",
    "demo",
    "export_tims_list",
    "extract",
    "init",
    "inspect",
    "recover",
    "replay",
    "report",
    "resolution",
    "resume",
    "run",
    "safe",
    "simulate",
    "tune",
    "validate",
]
