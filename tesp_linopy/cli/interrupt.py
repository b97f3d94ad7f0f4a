"""Ctrl-C and SIGTERM only ask a run to stop, so they never cut a file short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any


class Interrupt(threading.Event):
    """A request to stop. A copy in another process sees it when the file `flag` appears."""

    def __init__(self, flag: Path | None = None) -> None:
        super().__init__()
        self.flag, self.is_copy = flag, flag is not None

    def __reduce__(self) -> Any:
        return Interrupt, (self.flag,)

    def set(self) -> None:
        super().set()
        if self.flag is not None and not self.is_copy:
            with suppress(OSError):
                self.flag.touch()

    def is_set(self) -> bool:
        return super().is_set() or (self.is_copy and self.flag is not None and self.flag.exists())

    @contextmanager
    def on_signals(self) -> Iterator["Interrupt"]:
        signals = signal.SIGINT, signal.SIGTERM
        before = [signal.signal(number, lambda *_: self.set()) for number in signals]
        try:
            yield self
        finally:
            for number, handler in zip(signals, before, strict=True):
                signal.signal(number, handler)
