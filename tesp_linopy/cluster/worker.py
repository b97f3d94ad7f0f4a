"""A local Dask worker: `python -m tesp_linopy.cluster.worker SCRATCH_FOLDER MODULE_TO_LOAD`.

It is a program of its own, so the user's script is never imported a second time. It reads the
scheduler's address from standard input, and ends when that closes, even if its parent was killed.
"""

import asyncio
import importlib
import os
import queue
import shutil
import sys
import threading

from tesp_linopy import startup

LOOPBACK = "127.0.0.1"


def _follow_parent(addresses: "queue.Queue[str]", scratch: str) -> None:
    try:
        for line in sys.stdin:
            addresses.put(line.strip())
        shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os._exit(0)


async def _serve(addresses: "queue.Queue[str]", scratch: str) -> None:
    import dask
    from distributed import Worker

    startup.spare_dask_arrays()
    importlib.import_module(sys.argv[2])  # while the scheduler starts
    dask.config.set(
        {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.system-monitor.gil.enabled": False,
        }
    )
    async with Worker(
        addresses.get(),
        nthreads=1,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        local_directory=scratch,
    ) as worker:
        await worker.finished()


def main() -> None:
    startup.spare_collections()
    addresses: queue.Queue[str] = queue.Queue()
    threading.Thread(target=_follow_parent, args=(addresses, sys.argv[1]), daemon=True).start()
    asyncio.run(_serve(addresses, sys.argv[1]))
    os._exit(0)


if __name__ == "__main__":
    main()
