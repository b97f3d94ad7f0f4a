"""A case in, a result out: the search with its checkpoints and its files."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from tesp_linopy.errors import SolverError
from tesp_linopy.inputs.case import Case
from tesp_linopy.inputs.tables.plan import read_plan, read_staged_plan
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.relax.segments import rotation
from tesp_linopy.results import checkpoint, folder, summary
from tesp_linopy.results.outcome import outcome_of
from tesp_linopy.results.result import Result, write
from tesp_linopy.results.stages import staged_outcome
from tesp_linopy.search.board import Board
from tesp_linopy.search.run import NoPlanInTime, Search
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.search.stages.run import StagedSearch
from tesp_linopy.settings import CaseSettings, SearchSettings
from tesp_linopy.solver.prepare import prepare
from tesp_linopy.solver.stages.prepared import Stages

_CHECKPOINT_SECONDS = 2.0


@dataclass(frozen=True)
class Context:
    """What surrounds a run, and does not change its answer."""

    output: Path | None = None
    client: Any = None
    watch: Callable[[Board], None] = lambda board: None
    interrupt: threading.Event = field(default_factory=threading.Event)
    started: float = field(default_factory=time.monotonic)


def run(
    case: Case, settings: SearchSettings, context: Context, plan: pd.DataFrame | None = None
) -> Result:
    reader, staged = Reader(case._settings.tables), case._staged
    if staged is None:
        order = rotation(study := prepare(case._study))
        study, stages = study.during(order), None
    else:
        study = (stages := Stages(staged)).flat
    board = Board(study, settings.gap, context.started)
    fingerprint = (staged or case._study).fingerprint()
    described = {
        "network": case._source,
        **case._settings.model_dump(mode="json", include=set(CaseSettings.model_fields)),
    }
    state, start = ScoutState(study), checkpoint.Start()
    if settings.plan is not None:
        source = settings.plan if plan is None else plan
        start = checkpoint.Start(
            read_staged_plan(source, staged, reader)
            if staged
            else read_plan(source, case._study, reader)
        )
    if settings.resume is not None:
        start = checkpoint.restore(board, state, Path(settings.resume).expanduser(), fingerprint)
    search = (
        StagedSearch(stages, board, state, settings, start.plan)
        if stages
        else Search(board, state, settings, start.plan, start.ties)
    )
    capture = partial(checkpoint.capture, board, state, start, fingerprint, described)

    state_path, saved_at, saved = None, time.monotonic(), None
    if context.output is not None:
        folder.require_writable(context.output)
        taken = folder.holds_a_run(context.output)
        state_path = context.output / (folder.NEXT_CHECKPOINT if taken else folder.CHECKPOINT)

    def save() -> None:
        try:
            if state_path is not None:
                with folder.replacing(state_path) as draft:
                    capture().to_netcdf(draft, engine="netcdf4")
        except (OSError, RuntimeError):
            board.count("failed_checkpoints")  # a disk that is full now may not be at the end

    def tick() -> None:
        nonlocal saved_at, saved
        news = (len(board.trace), board.pool.added, state.segments)
        due = time.monotonic() - saved_at > _CHECKPOINT_SECONDS
        if board.best and due and news != saved and not board.done.is_set():
            save()
            saved_at, saved = time.monotonic(), news
        context.watch(board)

    try:
        status = search.run(tick, context.interrupt, context.client)
    except NoPlanInTime as error:
        save()
        kept = f" The checkpoint in {context.output} is kept, for resume=." * bool(state_path)
        raise SolverError(f"{error}{kept}") from None
    with board.lock:
        context.watch(board)
        best = board.best
        assert best is not None
        seconds = time.monotonic() - context.started
        found = (
            staged_outcome(case, stages, best) if stages else outcome_of(case, study, order, best)
        )
        figures = summary.summary_of(board, best, found.costs, found.floor, status, seconds)
        figures["notes"] = [*case.notes, *reader.notes, *summary.caveats(figures)]
        figures["notes"] += figures["incidents"]
        figures["settings"] = {
            **described,
            **settings.model_dump(mode="json", include=set(SearchSettings.model_fields)),
        }
        tables = found.plan, found.storage, summary.trace_table(board)
        result = Result(figures, *tables, found.solution, found.network, capture())
    if context.output is not None:
        write(result, context.output, state_path)
    return result
