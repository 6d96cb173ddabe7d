"""Starts, refits and studies give one result wherever they run, and resume."""

import multiprocessing
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import sojourn
from sojourn._parallel import Runner, executors, run_tasks

from support.cohorts import cohort, intercepts, model

OPTIONS = {"bootstrap": 40, "starts": 3, "seed": 5, "progress": False}


class Counting(ThreadPoolExecutor):
    """Runs batches one by one, and is interrupted after `limit` of them."""

    def __init__(self, limit=10**9):
        super().__init__(1)
        self.limit, self.batches = limit, 0

    def submit(self, function, *arguments):
        def run():
            self.batches += 1
            if self.batches > self.limit:
                time.sleep(0.2)
                raise KeyboardInterrupt
            return function(*arguments)

        return super().submit(run)


@pytest.fixture(scope="module")
def data():
    return cohort()


@pytest.fixture(scope="module")
def alone(data):
    return sojourn.fit(model("x"), data, **OPTIONS).to_dict()


def test_any_executor_gives_the_same_fit(data, alone):
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        for workers in (threads, processes):
            assert sojourn.fit(model("x"), data, workers=workers, **OPTIONS).to_dict() == alone


def interrupt(run, limit):
    with Counting(limit) as executor, pytest.raises(KeyboardInterrupt):
        run(executor)


def test_a_bootstrap_resumes(data, alone, tmp_path):
    def run(workers, visits=data):
        return sojourn.fit(model("x"), visits, workers=workers, checkpoint=tmp_path / "kept", **OPTIONS).to_dict()

    interrupt(run, 25)
    with (tmp_path / "kept").open("a") as file:
        file.write('["a line cut sho')
    kept = (tmp_path / "kept").read_bytes()
    with Counting() as executor:
        assert run(executor) == alone
    assert executor.batches == 43 - 25
    assert not (tmp_path / "kept").exists()

    (tmp_path / "kept").write_bytes(kept)
    with Counting() as executor:
        run(executor, data.assign(x=data.x.mask(data.id == 3, 1 - data.x)))
    assert executor.batches == 43  # Nothing from other data is used.


def test_a_study_resumes_only_its_own_design(tmp_path):
    def run(workers, **changes):
        options = {"subjects": 60, "workers": workers, "checkpoint": tmp_path / "kept", "progress": False} | changes
        return sojourn.study(model(values=intercepts()), 6, **options).replicates()

    whole = run(1)
    interrupt(run, 4)
    kept = (tmp_path / "kept").read_bytes()
    with Counting() as executor:
        assert run(executor).equals(whole)
    assert executor.batches == 2
    (tmp_path / "kept").write_bytes(kept)
    with Counting() as executor:
        run(executor, dropout_rate=1e-9)
    assert executor.batches == 6


def test_another_file_is_not_taken_for_a_checkpoint(data, tmp_path):
    (path := tmp_path / "visits.csv").write_text("id,t\n")
    with pytest.raises(sojourn.InputError, match="not a checkpoint"):
        sojourn.fit(model(), data, checkpoint=path)
    assert path.read_text() == "id,t\n"


@pytest.mark.parametrize("workers", ["0", "-1", "many"])
def test_bad_workers_are_refused(command, workers):
    run = command("fit", *sojourn.example(), "--workers", workers)
    assert run.status == 2
    assert '"workers"' in run.err


def test_a_dead_worker_is_explained():
    with pytest.raises(sojourn.ConvergenceError, match="worker process died"):
        Runner(2).map("Tasks", lambda _: os._exit(1), 2, tuple)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_scheduler_that_is_not_there_is_explained(command):
    pytest.importorskip("distributed")
    with socket.socket() as held:  # Bound, so that nothing else has the port, but not listening.
        held.bind(("127.0.0.1", 0))
        run = command("fit", *sojourn.example(), "--starts", 2, "--workers", f"tcp://127.0.0.1:{held.getsockname()[1]}")
    assert run.status == 2
    assert "Cannot reach a Dask scheduler" in run.err


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_gives_the_same_fit_though_a_worker_is_killed(data, alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    path, killed_after = tmp_path / "kept", []
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        victim = cluster.workers[0].process.process

        def kill_midway():
            deadline = time.monotonic() + 200
            while time.monotonic() < deadline and not killed_after:
                if path.exists() and (done := path.read_bytes().count(b'["')) >= 8:
                    os.kill(victim.pid, 9)
                    killed_after.append(done)
                time.sleep(0.002)

        (killer := threading.Thread(target=kill_midway, daemon=True)).start()
        found = sojourn.fit(model("x"), data, workers=cluster.scheduler_address, checkpoint=path, **OPTIONS)
        killer.join(1)
    assert 8 <= killed_after[0] < 43
    assert found.to_dict() == alone


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_with_no_worker_says_so_and_a_lost_scheduler_is_explained(monkeypatch, caplog):
    pytest.importorskip("distributed")
    serve = (
        "import distributed, sys; cluster = distributed.LocalCluster(n_workers=0, host='127.0.0.1', "
        "dashboard_address='127.0.0.1:0'); print(cluster.scheduler_address, flush=True); sys.stdin.read()"
    )
    monkeypatch.setattr(executors, "LOOK_EVERY", 0.1)
    with subprocess.Popen([sys.executable, "-c", serve], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as scheduler:
        runner = Runner(scheduler.stdout.readline().decode().strip())
        with monkeypatch.context() as impatient:
            impatient.setattr(executors, "PATIENCE", 1.5)
            with pytest.raises(sojourn.ConvergenceError, match="has had no worker"):
                runner.map("Tasks", abs, 2, tuple)
        assert caplog.text.count("has no worker. Waiting") == 1
        with pytest.raises(sojourn.ConvergenceError, match="Lost the Dask scheduler"):
            list(run_tasks(abs, range(2), runner.workers, tick=scheduler.kill))


@pytest.mark.skipif(os.name == "nt", reason="it needs POSIX signals")
def test_workers_end_with_a_command_that_is_killed():
    script = (
        "import time; from sojourn._parallel import run_tasks; "
        "list(run_tasks(lambda _: (print('working', flush=True), time.sleep(120)), range(2), 2))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert b"working" in parent.stdout.readline()
        parent.kill()
        parent.communicate(timeout=60)  # The pipe closes once no worker holds it.
