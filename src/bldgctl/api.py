"""Every command as a function. Each returns what `--json` prints, and raises InputError on bad input."""

from bldgctl.calibration.calibrate import calibrate
from bldgctl.calibration.neural.train import train_neural
from bldgctl.calibration.predict import predict
from bldgctl.control.controller import load_controller
from bldgctl.control.evaluation.evaluate import evaluate
from bldgctl.control.recommend import recommend
from bldgctl.control.rl.train import train_iql, train_sac
from bldgctl.control.simulate import simulate
from bldgctl.demo.demo import demo
from bldgctl.errors import InputError
from bldgctl.export.export import export
from bldgctl.field.rehearsal.practice import practice
from bldgctl.field.run import check_bacnet, release, run
from bldgctl.field.trial.verify import verify
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.floorplan.web.server import label_in_browser
from bldgctl.portfolio.run import run_portfolio
from bldgctl.portfolio.synthetic.generate import generate
from bldgctl.portfolio.train import train_shared
from bldgctl.recipes.fetch import fetch
from bldgctl.report.report import report
from bldgctl.status import status
from bldgctl.telemetry.import_files import import_files
from bldgctl.twin.synthesize import synthesize

__all__ = [
    "InputError",
    "calibrate",
    "check_bacnet",
    "demo",
    "evaluate",
    "export",
    "fetch",
    "generate",
    "import_files",
    "label",
    "label_in_browser",
    "load_controller",
    "onboard",
    "practice",
    "predict",
    "recommend",
    "release",
    "report",
    "run",
    "run_portfolio",
    "simulate",
    "status",
    "synthesize",
    "train_iql",
    "train_neural",
    "train_sac",
    "train_shared",
    "verify",
]
