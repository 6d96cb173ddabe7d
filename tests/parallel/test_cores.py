"""Using the cores of one machine changes no result, and leaves nothing behind."""

import os
import time

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sojourn
from sojourn._parallel import spare_cores
from sojourn._parallel.threads import in_threads

from support.cohorts import cohort, model, quiet_fit


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "3")


def test_results_keep_their_order_and_nested_calls_do_not_wait_on_each_other():
    def row(first):
        return in_threads(lambda second: first * second, range(5))

    assert in_threads(row, range(40)) == np.outer(range(40), range(5)).tolist()


@pytest.mark.parametrize("kind", [ValueError, IndexError])
def test_the_first_error_is_the_one_that_is_raised(kind):
    def failing(number):
        time.sleep(0.05 if number == 1 else 0)
        if number:
            raise kind(number)

    with pytest.raises(kind, match="1"):
        in_threads(failing, range(9))


def test_the_limit_on_blas_is_lifted_even_after_an_error():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        quiet_fit(model("t"), cohort(60))
        with pytest.raises(sojourn.InputError):
            sojourn.fit(model("t"), cohort(60).drop(columns="t"))
        assert threadpool_info()[: len(before)] == before


def test_refits_and_profiles_are_the_same_in_one_thread(monkeypatch):
    def results():
        fit = quiet_fit(model("t"), cohort(150), bootstrap=12)
        return fit.parameters(), sojourn.profile_intervals(fit, cohort(150))

    several = results()
    monkeypatch.setenv("SOJOURN_THREADS", "1")
    for one, other in zip(results(), several, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_other_processes_join_a_long_run_and_each_task_is_given_once(monkeypatch, tmp_path):
    monkeypatch.setattr(spare_cores, "_START_UP", 1e-3)
    here = os.getpid()

    def task(number):
        if os.getpid() != here:
            (tmp_path / "helped").touch()
        time.sleep(0.001 if (tmp_path / "helped").exists() else 0.05)
        return number**2, os.getpid()

    found = list(spare_cores.with_spare_cores(task, range(600), most_helpers=1))
    assert sorted((number, square) for number, (square, _) in found) == [(n, n**2) for n in range(600)]
    assert len({process for _, (_, process) in found}) == 2


def test_a_run_finishes_though_every_helper_dies(monkeypatch, tmp_path):
    monkeypatch.setattr(spare_cores, "_START_UP", 1e-3)
    here = os.getpid()

    def task(number):
        if os.getpid() != here:
            (tmp_path / "died").touch()
            os._exit(1)
        time.sleep(0.001 if (tmp_path / "died").exists() else 0.05)
        return number

    assert sorted(spare_cores.with_spare_cores(task, range(600), most_helpers=1)) == [(n, n) for n in range(600)]
    assert (tmp_path / "died").exists()


def test_a_run_finishes_where_no_process_can_be_started(monkeypatch):
    def refused(workers):
        raise OSError("no semaphores")

    monkeypatch.setattr(spare_cores, "_START_UP", 1e-9)
    monkeypatch.setattr(spare_cores, "executor_for", refused)
    assert list(spare_cores.with_spare_cores(abs, range(50), most_helpers=1)) == [(n, n) for n in range(50)]
