#!/usr/bin/env bash
# A CI job: take in new trend logs, and fail unless the model is accurate and its policy pays.
#
#     examples/ci.sh HQ exports/
#
# Exits with 1 if a gate fails, and with 2 on bad input. The results and the report are left in $OUT.
set -euo pipefail
name=${1:?give the building, then its trend logs}
shift
out=${OUT:-results}
mkdir -p "$out"

bldgctl import "$name" "$@" --json >"$out/import.json"
trap 'bldgctl report "$name" --out "$out/report.html" >&2' EXIT # a failed gate most needs its report

bldgctl calibrate "$name" --trials "${TRIALS:-1000}" ${REFINE_STEPS:+--refine-steps "$REFINE_STEPS"} \
  --max-mae "${MAX_MAE:-0.5}" --json >"$out/calibrate.json"
bldgctl train sac "$name" ${STEPS:+--steps "$STEPS"} --json >"$out/train.json"
bldgctl evaluate "$name" --policy sac --min-gain "${MIN_GAIN:-10}" --json >"$out/evaluate.json"
