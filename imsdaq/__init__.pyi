from .acquisition.events import Event
from .acquisition.stopping import Stop
from .campaigns.changing import SampleChange
from .errors import ImsdaqError, InputError, Interrupted, UnsafeBench
from .jobs.analyzing import analyze
from .jobs.analyzing_single_field import analyze_single_field
from .jobs.applying import apply
from .jobs.attaching import attach
from .jobs.calibrating_single_field import calibrate_single_field
from .jobs.calibrating_tims import calibrate_tims, export_tims_list
from .jobs.calibrating_twim import calibrate_twim
from .jobs.campaigning import campaign
from .jobs.checking import check
from .jobs.comparing import compare
from .jobs.demonstrating import demo
from .jobs.extracting import extract
from .jobs.initializing import init
from .jobs.inspecting import inspect
from .jobs.replaying import replay
from .jobs.reporting import report
from .jobs.resolving import resolution
from .jobs.running import recover, resume, run, safe
from .jobs.simulating import simulate
from .jobs.tuning import tune
from .jobs.validating import validate
from .sequences.arrivals import Arrivals, Observed
from .sequences.flight import Flight
from .settings.method import Method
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
