"""The Dask cluster that a run uses: its own, one at an address, or the user's client."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from tesp_linopy.cluster.worker import LOOPBACK
from tesp_linopy.errors import InputError, SolverError

_CONNECT_SECONDS = 5
_MOST_RESTARTS = 10


def cores() -> int:
    """Those that this process may use, which under SLURM or taskset is not all."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cluster:
    """A client that belongs to someone else."""

    def __init__(self, client: Any = None) -> None:
        self.client = client
        self._cleanup = ExitStack()

    def start(self) -> None:
        """May be slow; it runs while the scout already works."""

    def workers(self) -> dict[str, int]:
        """Each live worker's threads, by address."""
        return dict(self.client.nthreads())

    def close(self) -> None:
        self._cleanup.close()

    def _silence(self) -> None:
        import distributed  # noqa: F401 - importing it sets the level that is replaced here

        for logger in map(logging.getLogger, ("distributed", "tornado", "asyncio")):
            self._cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)


class RemoteCluster(Cluster):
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

    def __init__(self, count: int, module: str) -> None:
        """The workers load `module` at once."""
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

    def start(self) -> None:
        import distributed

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
                self._introduce(process)

    def workers(self) -> dict[str, int]:
        with self._lock:
            for index, process in enumerate(self._processes):
                if process.poll() is not None and not self._closed:
                    self._restarts -= 1
                    if self._restarts < 0:
                        last_words = self._log.read_text(errors="replace")[-1000:]
                        raise SolverError(f"the Dask workers keep dying:\n{last_words}")
                    _end(process)
                    self._processes[index] = self._spawn()
                    self._introduce(self._processes[index])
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

    def _introduce(self, process: "subprocess.Popen[bytes]") -> None:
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
        connection.close(timeout=2)
