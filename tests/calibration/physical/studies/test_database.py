"""Studies that other programs and other workers can use."""

import json
import os
import secrets
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from sqlalchemy import make_url

from bldgctl.calibration.calibrate import calibrate
from bldgctl.calibration.physical.search import search
from bldgctl.calibration.physical.studies import database as sharing
from bldgctl.calibration.physical.studies.journal import Journal

FIRST = {"furniture": 6.0, "infiltration": 0.2}


def bowl(batch):
    return [(values["furniture"] - 9) ** 2 + (values["infiltration"] - 1) ** 2 for values in batch]


@pytest.fixture
def postgres():
    if not (url := os.environ.get("BLDGCTL_TEST_POSTGRES")):
        pytest.skip("needs a PostgreSQL server: .ci/run starts one and sets BLDGCTL_TEST_POSTGRES")
    return url


@pytest.mark.slow
def test_two_processes_share_a_study_and_reach_a_lone_runs_result(office, postgres):
    trials, seed = 150, secrets.randbelow(10**6)  # a new seed is a new study, on a server that is reused
    alone = calibrate("office", trials=trials, refine_steps=0, seed=seed)
    flags = ["--trials", trials, "--refine-steps", 0, "--seed", seed, "--storage", postgres, "--json"]
    command = [sys.executable, "-m", "bldgctl", "calibrate", "office", *map(str, flags)]
    workers = [subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) for _ in range(2)]
    said = [worker.communicate() for worker in workers]
    assert [worker.returncode for worker in workers] == [0, 0], said
    results = [json.loads(out) for out, _ in said]
    assert sum(result["trials_run"] for result in results) == trials
    assert all(result["trials_run"] and result["ts_mae"] == alone["ts_mae"] for result in results)
    study = optuna.load_study(study_name=results[0]["study"], storage=postgres)
    assert len(study.get_trials(states=[optuna.trial.TrialState.COMPLETE])) == trials
    files = [path.read_bytes() for path in office.path.rglob("*") if path.is_file()]
    assert not any(make_url(postgres).password.encode() in text for text in (*files, *said[0], *said[1]))


def test_a_wrong_password_is_not_shown(office, cli, postgres):
    wrong = make_url(postgres).set(password="hunter2").render_as_string(hide_password=False)
    outcome = cli("calibrate", "office", "--storage", wrong)
    assert outcome.code == 2 and "password" in outcome.err and "hunter2" not in outcome.err


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@127.0.0.1:{port}/db",
        "postgresql://me@127.0.0.1:{port}/db?password=hunter2",
        "postgresql://me:x@hunter2@127.0.0.1:{port}/db",
        "nosuchdb://me:hunter2@127.0.0.1:{port}/db",
        "mysql://me:hunter2@127.0.0.1:{port}/db",
        "me:hunter2",
    ],
)
@pytest.mark.slow
def test_a_bad_address_is_explained_without_its_password(office, cli, url):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcome = cli("calibrate", "office", "--storage", url.format(port=closed.getsockname()[1]))
    assert outcome.code == 2 and "hunter2" not in outcome.err + outcome.out


@pytest.mark.slow
def test_the_trial_of_a_dead_worker_is_run_again(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "PATIENCE_S", 0.1)
    url = f"sqlite:///{tmp_path / 'trials.db'}"
    search(bowl, FIRST, 5, "cmaes", 0, sharing.Database(url).study("s"))
    optuna.load_study(study_name="s", storage=url).ask()
    shared = search(bowl, FIRST, 20, "cmaes", 0, sharing.Database(url).study("s"))
    alone = search(bowl, FIRST, 20, "cmaes", 0, Journal(tmp_path / "alone.log"))
    assert [trial.value for trial in shared] == [trial.value for trial in alone]


def test_a_journal_cut_short_resumes_and_opens_in_optuna_dashboard(tmp_path):
    dashboard = pytest.importorskip("optuna_dashboard")
    path = tmp_path / "study.log"
    search(bowl, FIRST, 100, "cmaes", 0, Journal(path))
    path.write_bytes(path.read_bytes()[:-40])
    assert min(trial.value for trial in search(bowl, FIRST, 300, "cmaes", 0, Journal(path))) < 0.01
    page = dashboard.wsgi(JournalStorage(JournalFileBackend(str(path))))
    request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/api/studies/0", "wsgi.errors": sys.stderr}
    assert len(json.loads(b"".join(page(request, lambda *_: None)))["trials"]) == 300


@pytest.fixture(params=["journal", pytest.param("database", marks=pytest.mark.slow)])
def reopen(request, tmp_path):
    if request.param == "journal":
        return lambda: Journal(tmp_path / "study.log")
    return lambda: sharing.Database(f"sqlite:///{tmp_path / 'trials.db'}").study("s")


def flip_eigenvectors(monkeypatch):
    """Another CPU's `eigh` may give an eigenvector the other sign, and so CMA-ES other proposals."""
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], -eigh(matrix)[1]))


@pytest.mark.parametrize("sampler", ["cmaes", "tpe"])
@pytest.mark.slow
def test_a_search_resumed_with_other_proposals_keeps_each_score_with_its_values(reopen, sampler, monkeypatch):
    before = search(bowl, FIRST, 24, sampler, 0, reopen())
    flip_eigenvectors(monkeypatch)
    kept = reopen()
    after = search(bowl, FIRST, 40, sampler, 0 if sampler == "cmaes" else 1, kept)
    assert kept.ran == 16
    assert [trial.params for trial in after[:24]] == [trial.params for trial in before]
    assert [trial.value for trial in after] == bowl([trial.params for trial in after])


def test_a_search_resumed_with_other_proposals_goes_on_from_what_it_had_learnt(tmp_path, monkeypatch):
    path = tmp_path / "study.log"
    before = search(bowl, FIRST, 1 + 16 * 15, "cmaes", 0, Journal(path))
    flip_eigenvectors(monkeypatch)
    after = search(bowl, FIRST, 1 + 16 * 16, "cmaes", 0, Journal(path))
    last, next_ = (np.median([trial.value for trial in trials[-16:]]) for trials in (before, after))
    assert next_ < 3 * last < 0.01 * before[0].value


@pytest.mark.slow
def test_a_generation_is_scored_in_one_call(reopen):
    sizes = []

    def counted(batch):
        sizes.append(len(batch))
        return bowl(batch)

    search(counted, FIRST, 35, "cmaes", 0, reopen())
    assert sizes == [1, 16, 16, 2]


def test_a_trial_that_a_dead_worker_began_is_run_with_the_values_that_it_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "PATIENCE_S", 0.1)
    url = f"sqlite:///{tmp_path / 'trials.db'}"
    search(bowl, FIRST, 2, "cmaes", 0, sharing.Database(url).study("s"))
    space = {"furniture": FloatDistribution(1, 80, log=True)}
    begun = optuna.load_study(study_name="s", storage=url).ask(space)
    trial = search(bowl, FIRST, 4, "cmaes", 0, sharing.Database(url).study("s"))[2]
    assert trial.params["furniture"] == begun.params["furniture"] and [trial.value] == bowl([trial.params])


@pytest.mark.slow
def test_workers_whose_proposals_differ_agree_on_every_trial(tmp_path):
    workers = [sharing.Database(f"sqlite:///{tmp_path / 'trials.db'}").study("s") for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda seed: search(bowl, FIRST, 65, "cmaes", seed, workers[seed]), range(2))
    assert all(worker.ran for worker in workers) and sum(worker.ran for worker in workers) == 65
    assert [trial.params for trial in one] == [trial.params for trial in other]
    assert [trial.value for trial in one] == bowl([trial.params for trial in one])
