"""How often `verify`'s 95% interval holds the true saving, and how wide it is, on synthetic trials."""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

from bldgctl.field.trial.verify import verify

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from trial_kit import site, trial

TRIALS = 200
CASES: dict[str, dict[str, float]] = {
    "90 days, the policy gets the warmer ones": {},
    "28 days, the policy gets the warmer ones": {"days": 28},
    "90 days, in alternate weeks": {"block": 7},
    "90 days, 40% carry-over for 4 hours": {"rebound": 0.4},
}


def main() -> None:
    logging.disable(logging.WARNING)
    print("trial | held, % | width, points | bias, points | bias unadjusted, points")
    with tempfile.TemporaryDirectory() as root:
        for name, settings in CASES.items():
            rows = []
            for seed in range(TRIALS):
                made = trial(seed, **settings)
                result = verify(site(root, made.table).name, root=root)
                if result["saving_pct"] is not None:
                    low, high = result["saving_ci_pct"]
                    errors = result["saving_pct"] - made.saving_pct, made.naive_pct - made.saving_pct
                    rows.append([100 * (low <= made.saving_pct <= high), high - low, *errors])
            means = " | ".join(f"{mean:.1f}" for mean in np.mean(rows, 0))
            print(f"{name} | {means} | {len(rows)} trials, the widest {np.max(rows, 0)[1]:.1f}", flush=True)


if __name__ == "__main__":
    main()
