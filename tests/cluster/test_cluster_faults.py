"""Whatever happens to a cluster is said, and the run ends with its result. All is on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import dask
import pandas as pd
import psutil
import pytest
from conftest import ENVIRONMENT, ROOT, free_port, wait_for
from distributed import Client, Future

import tesp_linopy as tesp
from tesp_linopy.runner import Context, run
from tesp_linopy.settings import SearchSettings, from_keywords

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WITHOUT_THE_PACKAGE = "import sys; sys.modules['tesp_linopy'] = None"
HELPERS = "__import__('sys').modules['tesp_linopy.cluster.seat']._HELPERS"


class Rig:
    """A scheduler and workers, each a process of its own."""

    def __init__(self, folder, cleanup):
        self._folder, self._cleanup = folder, cleanup

    def _launch(self, *words, first="pass"):
        code = f"{first}; from dask.__main__ import main; main()"
        process = psutil.Popen(
            [sys.executable, "-c", code, *words, *LOCAL],
            cwd=self._folder,
            env=ENVIRONMENT,
            stderr=subprocess.DEVNULL,
        )
        self._cleanup.callback(lambda: process.poll() is None and process.kill())
        return process

    def start(self, scheduler="pass", worker="pass"):
        port, self._worker_port = free_port(), free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._launch("scheduler", "--port", str(port), first=scheduler)
        self.start_worker(worker)
        self.client = Client(self.address, timeout=120, set_as_default=False)
        self._cleanup.callback(self.client.close)
        self.client.wait_for_workers(1)
        return self

    def start_worker(self, first="pass"):
        words = ["--nthreads", "1", "--no-nanny", "--worker-port", str(self._worker_port)]
        self.worker = self._launch("worker", self.address, *words, first=first)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr("tesp_linopy.cluster.connection._SILENT_SECONDS", 4)
    with ExitStack() as cleanup:
        yield Rig(tmp_path, cleanup)


class Bees:
    """`algorithm=bees` in the background, until it is stopped."""

    def __init__(self, client=None, **settings):
        self.board, self._interrupt = None, threading.Event()
        settings = from_keywords(SearchSettings, {"algorithm": "bees", **settings})
        context = Context(
            client=client,
            watch=lambda board: setattr(self, "board", board),
            interrupt=self._interrupt,
        )
        self._pool = ThreadPoolExecutor(1)
        self._run = self._pool.submit(run, tesp.load("24bus"), settings, context)

    def _until(self, condition):
        wait_for(lambda: self._run.done() or (self.board is not None and condition()))
        assert not self._run.done(), self._run.result()

    def fly_on(self):
        self._until(lambda: True)
        before = self.board.counts["iterations"]
        self._until(lambda: self.board.counts["iterations"] > before + 2)

    def say(self, words):
        self._until(lambda: any(words in incident for incident in self.board.incidents))

    def __enter__(self):
        self.fly_on()
        return self

    def __exit__(self, failure, *_):
        best = self.board.upper_bound
        self._interrupt.set()
        result = self._run.result()
        self._pool.shutdown()
        if failure is None:
            assert result.total_cost <= best and len(result.plan)
            assert set(self.board.incidents) <= set(result.summary["notes"])


def is_at_work(client):
    with suppress(KeyError, OSError):
        return any(client.run(eval, f"len({HELPERS})").values())


@pytest.mark.slow
def test_a_worker_that_is_killed_and_restarts_on_the_same_port(rig):
    with Bees(rig.start().client) as bees:
        rig.worker.kill()
        bees.say("was lost")
        bees.say("carries on in its own process")
        bees.fly_on()
        rig.start_worker()
        wait_for(lambda: is_at_work(rig.client))
        bees.fly_on()


@pytest.mark.slow
def test_a_worker_that_is_cancelled_forgets_freezes_and_runs_out_of_memory(rig):
    client = rig.start().client

    def cancel_what_runs():
        for keys in client.processing().values():
            client.cancel([Future(key, client) for key in keys], force=True)
        return any("cancelled" in incident for incident in bees.board.incidents)

    with Bees(client) as bees:
        wait_for(cancel_what_runs)
        bees.fly_on()
        # So does one that restarts before the scheduler has missed it.
        client.run(eval, f"{HELPERS}.clear()")
        bees.say("was restarted")
        bees.fly_on()
        assert not any("own process" in incident for incident in bees.board.incidents)

        rig.worker.send_signal(signal.SIGSTOP)
        bees.say("does not answer")
        bees.fly_on()
        rig.worker.send_signal(signal.SIGCONT)

        forager = "__import__('sys').modules['tesp_linopy.engine.bees.bee'].Bee"
        client.run(eval, f"setattr({forager}, 'fly', lambda *_: bytearray(2**60))")
        bees.say("ran out of memory")
        bees.fly_on()


@pytest.mark.slow
def test_a_scheduler_that_freezes_and_then_dies(rig):
    with Bees(cluster={"address": rig.start().address}) as bees:
        rig.scheduler.send_signal(signal.SIGSTOP)
        bees.say("scheduler does not answer")
        bees.fly_on()
    rig.scheduler.send_signal(signal.SIGCONT)
    with Bees(cluster={"address": rig.address}) as bees:
        rig.client.close()
        rig.scheduler.kill()
        bees.say("carries on in its own process")
        bees.fly_on()


@pytest.mark.slow
@pytest.mark.parametrize("when", ["before", "holding a piece"])
def test_a_paused_worker_does_not_hold_pricing_up(when, rig, monkeypatch):
    from tesp_linopy.cluster.seat import Seat
    from tesp_linopy.grid.pricing.days import DayPricer

    client, call, operate = rig.start().client, Seat.call, DayPricer.operate
    noticed = threading.Event()

    def pause():
        def in_worker(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = 1e-9

        client.run(in_worker)
        wait_for(lambda: "paused" in str(client.scheduler_info()["workers"]))

    def pause_and_call(self, *arguments):
        pause()
        noticed.set()
        return call(self, *arguments)

    def once_noticed(self, piece):
        assert noticed.wait(120)
        return operate(self, piece)

    monkeypatch.setattr(Seat, "call", pause_and_call)
    monkeypatch.setattr(DayPricer, "operate", once_noticed)
    if when == "before":
        pause()
        threading.Timer(1, noticed.set).start()
    days = {f"d{n}": {"profile": "bundled:profiles/sgsc_winter.csv"} for n in range(8)}
    case = tesp.load("garver", scenario={"days": days}, storage={"cost": 2})
    plan = pd.DataFrame({"from_bus": [2, 3], "to_bus": [6, 5], "new_circuits": [3, 1]})
    result = tesp.evaluate(case, plan, client=client, time_limit=150, strategy={"pricing": "days"})
    assert (result.status, round(result.total_cost)) == ("evaluated", 112_217)
    assert "is paused" in result.summary["incidents"][0]


@pytest.fixture
def other_version(tmp_path):
    shutil.copytree(ROOT / "tesp_linopy", tmp_path / "other" / "tesp_linopy")
    with (tmp_path / "other" / "tesp_linopy" / "clock.py").open("a") as module:
        module.write("LATER = True\n")
    return f"import sys; sys.path.insert(0, {os.fspath(tmp_path / 'other')!r})"


@pytest.mark.slow
@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_other_code_is_refused_before_the_solve(lacking, other_version, rig, cli):
    differing = "worker" if lacking == "scheduler" else "scheduler"
    rig.start(**{lacking: WITHOUT_THE_PACKAGE, differing: other_version})
    status, printed = cli("+case=garver", f"cluster.address={rig.address}")
    said = {who: next(x for x in printed.split("\n") if who in x) for who in (lacking, differing)}
    assert status == 2 and "best cost" not in printed
    assert "does not have tesp_linopy" in said[lacking]
    assert "has another version of tesp_linopy" in said[differing]


@pytest.mark.slow
def test_a_latecomer_with_other_code_is_not_used(rig, other_version):
    with Bees(rig.start().client) as bees:
        rig.worker.kill()
        bees.say("was lost")
        rig.start_worker(other_version)
        bees.say("is no longer used: it has another version")
        bees.fly_on()


def test_where_dask_requires_encryption_no_port_is_opened(caplog):
    with dask.config.set({"distributed.comm.require-encryption": True}):
        result = tesp.solve(tesp.load("garver"), algorithm="bees", max_iterations=2)
    assert result.status == "iteration_limit" and len(result.plan)
    assert "require encryption" in caplog.text


def test_local_workers_that_keep_dying(monkeypatch):
    monkeypatch.setattr("tesp_linopy.cluster.connection._MOST_RESTARTS", 0)
    with Bees(cluster={"workers": 1}) as bees:
        for child in psutil.Process().children():
            with suppress(psutil.ZombieProcess):  # of an earlier test
                if "tesp_linopy.cluster.worker" in child.cmdline():
                    child.kill()
        bees.say("keep dying")
        bees.fly_on()
