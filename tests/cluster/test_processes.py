"""Real worker processes, signals and schedulers, all on loopback."""

import json
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pandas as pd
import psutil
import pytest
import xarray as xr
from conftest import ENVIRONMENT, command, free_port, run_command, wait_for

import tesp_linopy as tesp
from tesp_linopy.engine.bees.hive import Hive
from tesp_linopy.engine.scouts.scout import Scout

ENDLESS = ("+case=93bus", "hydra.run.dir=run")


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def connected_workers(process):
    with suppress(psutil.NoSuchProcess):
        return [
            child for child in process.children() if any(c.raddr for c in child.net_connections())
        ]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture
def start(tmp_path):
    with ExitStack() as cleanup:

        def launch(words, cwd=tmp_path):
            process = psutil.Popen(
                words,
                cwd=cwd,
                env=ENVIRONMENT,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            cleanup.callback(lambda: process.poll() is None and process.kill())
            return process

        yield launch


def test_cuts_and_plans_cross_between_the_scout_and_worker_processes(monkeypatch):
    flown, harvested, taken = [], [], []
    recruit, absorb, take = Hive._recruit, Hive._absorb, Scout.for_master
    found, solve, proposed = Scout.found, Scout.solve, set()

    def spy_recruit(self):
        flown.extend(flights := recruit(self))
        return flights

    def spy_absorb(self, harvest):
        harvested.extend(cut.change for cut in harvest.cuts)
        harvested.extend(priced.cut.change for priced, _ in harvest.priced)
        return absorb(self, harvest)

    def spy_take(self, cut):
        taken.append(cut.change)
        return take(self, cut)

    def spy_found(self, plan, cost):
        proposed.add(plan.tobytes())
        found(self, plan, cost)

    def patient_solve(self, *arguments):
        """The scout would finish so small a case before a worker has started."""
        answer = solve(self, *arguments)
        wait_for(lambda: not self.board.suggestions)
        iteration = len(flown)
        wait_for(lambda: len(flown) > iteration + 4)
        return answer

    for owner, name, spy in (
        (Hive, "_recruit", spy_recruit),
        (Hive, "_absorb", spy_absorb),
        (Scout, "for_master", spy_take),
        (Scout, "found", spy_found),
        (Scout, "solve", patient_solve),
    ):
        monkeypatch.setattr(owner, name, spy)
    monkeypatch.setattr("tesp_linopy.engine.bees.bee.Bee.fly", None)  # none may fly in this process
    strategy = {"bound": "master"}  # a tree of regions takes no cuts
    result = tesp.solve(tesp.load("46bus_redispatch"), cluster={"workers": 2}, strategy=strategy)
    assert result.total_cost == pytest.approx(72_870_000)
    assert any(cut is from_bee for cut in taken for from_bee in harvested)
    assert any(flight.site.tobytes() in proposed for flight in flown)
    assert not psutil.Process().children()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_plan_and_leaves_no_process(number, start, tmp_path):
    run = start(command(*ENDLESS))
    workers = wait_for(lambda: connected_workers(run))
    wait_for((tmp_path / "run" / "checkpoint.nc").exists)
    listening = [
        c.laddr.ip for p in (run, *workers) for c in p.net_connections() if c.status == "LISTEN"
    ]
    assert set(listening) == {"127.0.0.1"}
    run.send_signal(number)
    printed = run.communicate(timeout=120)[0]
    assert run.returncode == 0
    assert (
        "Interrupted after" in printed
        and "distributed" not in printed
        and "Traceback" not in printed
    )
    assert tesp.open_result(tmp_path / "run").status == "interrupted"
    assert all(map(gone, workers))


@pytest.mark.slow
def test_a_killed_run_resumes_no_worse_than_its_checkpoint(start, tmp_path, cli):
    def checkpoint():
        with suppress(FileNotFoundError):
            state = xr.load_dataset(
                (tmp_path / "run" / "checkpoint.nc").read_bytes(), engine="netcdf4"
            )
            return (
                state.attrs
                if state.attrs["upper_bound"] < 1e9 and state.attrs["lower_bound"] > 0
                else None
            )

    run = start(command(*ENDLESS))
    workers = wait_for(lambda: connected_workers(run))
    wait_for(checkpoint)
    run.kill()
    run.wait()
    wait_for(lambda: all(map(gone, workers)))
    saved = checkpoint()
    status, printed = cli("+case=93bus", "curtailment.cost=9e6", "resume=run")
    assert status == 2 and "different data" in printed
    assert cli("resume=run", "max_iterations=0", "cluster=inline", "hydra.run.dir=run")[0] == 0
    resumed = summary(tmp_path / "run")
    assert resumed["total_cost"] <= saved["upper_bound"] * (1 + 1e-9)
    assert resumed["lower_bound"] >= saved["lower_bound"]


@pytest.mark.slow
def test_a_killed_worker_is_replaced_and_the_optimum_is_the_same(start, tmp_path):
    run = start(
        command(
            "+case=garver",
            "algorithm=bees",
            "cluster.workers=1",
            "max_iterations=150",
            "hydra.run.dir=run",
        )
    )
    (worker,) = wait_for(lambda: connected_workers(run))
    next(line for line in run.stdout if " bee" in line)
    worker.kill()
    assert wait_for(lambda: [other for other in connected_workers(run) if other.pid != worker.pid])
    run.communicate(timeout=200)
    assert run.returncode == 0
    assert summary(tmp_path / "run")["search"]["iterations"] == 150
    assert summary(tmp_path / "run")["total_cost"] == pytest.approx(200_000)


@pytest.mark.slow
def test_an_external_scheduler_with_two_workers(start, tmp_path):
    from distributed import Client

    port, elsewhere = free_port(), tmp_path / "elsewhere"
    elsewhere.mkdir()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start([*dask, "scheduler", "--port", str(port), *local], elsewhere)
    for _ in range(2):
        start([*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local], elsewhere)
    with Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2)
        done = run_command(
            "+case=garver",
            "algorithm=bees",
            "max_iterations=240",
            f"cluster.address={address}",
            "hydra.run.dir=run",
            cwd=tmp_path,
        )
        assert done.returncode == 0 and not done.stderr
        assert summary(tmp_path / "run")["total_cost"] == pytest.approx(200_000)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        # The user's own client, which prices a plan day by day, and stays usable.
        days = {f"d{n}": {"profile": "bundled:profiles/sgsc_winter.csv"} for n in range(8)}
        case = tesp.load("garver", scenario={"days": days}, storage={"cost": 2})
        plan = pd.DataFrame({"from_bus": [2, 3], "to_bus": [6, 5], "new_circuits": [3, 1]})
        result = tesp.evaluate(case, plan, client=client, strategy={"pricing": "days"})
        assert result.total_cost == pytest.approx(112_217, abs=1)
        assert result.summary["search"]["pieces_on_workers"] > 0
        assert not any(
            client.run(lambda: len(sys.modules["tesp_linopy.cluster.seat"]._HELPERS)).values()
        )


def test_an_address_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr("tesp_linopy.cluster.connection._CONNECT_SECONDS", 0.5)
    status, printed = cli("+case=garver", f"cluster.address=tcp://127.0.0.1:{free_port()}")
    assert status == 2 and "no Dask scheduler answers" in printed


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_no_hydra(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, tesp_linopy as tesp\nprint('started')\n"
        "result = tesp.solve(tesp.load('garver'), algorithm='bees', max_iterations=1)\n"
        "print(result.status, 'hydra' in sys.modules)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (
        0,
        "started\niteration_limit False\n",
        "",
    )
