"""Every command as a function. Each returns what `--json` prints, and raises InputError on bad input."""

from bldgctl.calibration.calibrating import calibrate
from bldgctl.calibration.learning import train_neural
from bldgctl.calibration.prediction import predict
from bldgctl.control.evaluation import evaluate
from bldgctl.control.exporting import export
from bldgctl.control.simulation import simulate
from bldgctl.control.training import train_iql, train_sac
from bldgctl.demo.running import demo
from bldgctl.errors import InputError
from bldgctl.floorplan.labelling import label
from bldgctl.floorplan.onboarding import onboard
from bldgctl.floorplan.web.server import label_in_browser
from bldgctl.portfolio.generating import generate
from bldgctl.portfolio.running import run_portfolio
from bldgctl.portfolio.training import train_shared
from bldgctl.recipes import fetch
from bldgctl.report.reporting import report
from bldgctl.telemetry.importing import import_files
from bldgctl.telemetry.status import status
from bldgctl.twin.synthesis import synthesize

__all__ = [
    "InputError",
    "calibrate",
    "demo",
    "evaluate",
    "export",
    "fetch",
    "generate",
    "import_files",
    "label",
    "label_in_browser",
    "onboard",
    "predict",
    "report",
    "run_portfolio",
    "simulate",
    "status",
    "synthesize",
    "train_iql",
    "train_neural",
    "train_sac",
    "train_shared",
]
