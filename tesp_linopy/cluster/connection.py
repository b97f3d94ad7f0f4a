"""The Dask cluster that a run uses: its own, one at an address, or the user's client."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tesp_linopy.cluster.versions import mismatch, signature, signer
from tesp_linopy.cluster.worker import LOOPBACK
from tesp_linopy.errors import InputError

_CONNECT_SECONDS = 5
_SILENT_SECONDS = 10  # a worker sends a heartbeat every 0.5 to 5 s
_MOST_RESTARTS = 10


def cores() -> int:
    """The cores that this process may use, by its affinity and by a container's CPU quota."""
    from dask.system import cpu_count

    return cpu_count()


class ClusterUnavailable(Exception):
    """The cluster cannot be used, for now or for good. The run carries on without it."""


@dataclass(frozen=True)
class Worker:
    address: str
    threads: int


class Cluster:
    """A cluster reached through the caller's own Dask client, which is left open."""

    start_seconds = 1  # how long to wait for a first worker before warning
    answer_seconds = _CONNECT_SECONDS

    def __init__(self, client: Any = None) -> None:
        self.client = client
        self._cleanup = ExitStack()
        self._listed_at = 0.0
        # By worker: its last heartbeat on the scheduler's clock, and when we first saw that.
        self._heard: dict[str, tuple[float, float]] = {}

    def check(self) -> None:
        """Refuse a cluster that runs other code. One that does not answer is handled in the run."""
        client, own, probe, found = self.client, signature(), signer(), {}
        with suppress(Exception):
            found["the scheduler"] = self._ask(client._run_on_scheduler, probe)
            answers = self._ask(client._run, probe, on_error="ignore")
            found.update({f"the worker at {address}": text for address, text in answers.items()})
        if faults := [mismatch(who, text) for who, text in found.items() if text != own]:
            raise InputError(*(f"cluster: {fault}" for fault in faults))

    def start(self) -> None:
        """Start the cluster. It may be slow, so the search does not wait for it."""

    def workers(self) -> dict[Worker, str | None]:
        """The workers, each with the reason why it cannot be used, or None."""
        try:
            listed = self._ask(self.client.scheduler.identity, n_workers=-1)["workers"]
        except Exception:
            raise ClusterUnavailable("The Dask scheduler does not answer") from None
        found, now = {}, time.monotonic()
        if now - self._listed_at > _SILENT_SECONDS / 2:
            self._heard = {}  # this process or the scheduler stalled, so do not blame workers
        self._listed_at = now
        for address, worker in listed.items():
            if self._heard.get(address, (None,))[0] != worker["last_seen"]:
                self._heard[address] = worker["last_seen"], now
            fault = None
            if worker["status"] == "paused":
                fault = "is paused, as Dask does when memory is short"
            elif now - self._heard[address][1] > _SILENT_SECONDS:
                fault = "does not answer"
            if worker["status"] in ("running", "paused"):
                found[Worker(address, worker["nthreads"])] = fault
        return found

    def run_on_workers(self, function: Callable[..., object], *arguments: Any) -> None:
        with suppress(Exception):
            run = self.client._run
            self.client.sync(run, function, *arguments, on_error="ignore", callback_timeout=1)

    def _ask(self, question: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Call the client with a timeout, as its public methods would wait for ever."""
        keywords["callback_timeout"] = self.answer_seconds
        return self.client.sync(question, *arguments, **keywords)

    def close(self) -> None:
        self._cleanup.close()

    def _silence(self) -> None:
        import distributed  # noqa: F401 - importing it sets the level that is replaced here

        for logger in map(logging.getLogger, ("distributed", "tornado", "asyncio")):
            self._cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)


class RemoteCluster(Cluster):
    """A cluster whose scheduler is at a given address."""

    def __init__(self, address: str) -> None:
        from distributed import Client

        super().__init__()
        self._silence()
        try:
            self.client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            self.close()
            raise InputError(
                f"cluster.address: no Dask scheduler answers at {address}: {error}"
            ) from None
        self._cleanup.callback(_close_quietly, self.client)


class LocalCluster(Cluster):
    """A scheduler in this process and worker processes beside it, all on loopback."""

    start_seconds = answer_seconds = 30

    def __init__(self, count: int, module: str) -> None:
        """Spawn `count` workers, which import `module` while the scheduler starts."""
        super().__init__()
        self._module = module
        self._scratch = self._cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="tesp_linopy-", ignore_cleanup_errors=True)
        )
        self._log = Path(self._scratch, "workers.log")
        self._lock = threading.Lock()
        self._closed = False
        self._restarts = _MOST_RESTARTS * count
        self._processes = [self._spawn() for _ in range(count)]

    def check(self) -> None:
        """Nothing to check: local workers import this same package."""

    def start(self) -> None:
        try:
            self._start()
        except Exception as error:
            self.close()
            raise ClusterUnavailable(f"No local Dask cluster was started: {error}") from None

    def _start(self) -> None:
        import dask
        import distributed

        if dask.config.get("distributed.comm.require-encryption", None):
            raise ClusterUnavailable("Dask is set to require encryption, which it would not have")
        with self._lock:
            if self._closed:
                return
            self._silence()
            scheduler = distributed.LocalCluster(
                n_workers=0,
                processes=False,
                protocol="tcp",
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                silence_logs=False,
                scheduler_kwargs={"dashboard": False},
            )
            self._cleanup.callback(_close_quietly, scheduler)
            self._address = scheduler.scheduler_address
            self.client = distributed.Client(self._address, set_as_default=False)
            self._cleanup.callback(_close_quietly, self.client)
            for process in self._processes:
                self._send_address(process)

    def workers(self) -> dict[Worker, str | None]:
        with self._lock:
            for index, process in enumerate(self._processes):
                if process.poll() is not None and not self._closed:
                    self._restarts -= 1
                    if self._restarts < 0:
                        last_line = self._log.read_text(errors="replace").split("\n")[-2:][0]
                        raise ClusterUnavailable(
                            f"The Dask workers keep dying ({last_line[-200:]})"
                        )
                    _end(process)
                    self._processes[index] = self._spawn()
                    self._send_address(self._processes[index])
        return {} if self._closed else super().workers()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes:
                _end(process)
            super().close()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        environment = {
            **os.environ,
            **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1"),
            "PYTHONPATH": os.pathsep.join(
                [str(Path(__file__).parents[2]), *filter(None, sys.path)]
            ),
        }
        with self._log.open("ab") as log:
            return subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "tesp_linopy.cluster.worker",
                    self._scratch,
                    self._module,
                ],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env=environment,
                start_new_session=True,  # Ctrl-C is for the parent, which then ends the workers
            )

    def _send_address(self, process: "subprocess.Popen[bytes]") -> None:
        """Send a worker process the scheduler's address."""
        assert process.stdin is not None
        with suppress(OSError):  # a dead worker is noticed, and replaced, in `workers`
            process.stdin.write(f"{self._address}\n".encode())


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()
    if process.stdin is not None:
        process.stdin.close()


def _close_quietly(connection: Any) -> None:
    """A result must not be lost because a connection did not close cleanly."""
    with suppress(Exception):
        connection.close(timeout=1)
