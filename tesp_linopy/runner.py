"""A case in, a result out: the search with its checkpoints and its files."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tesp_linopy.clock import Clock
from tesp_linopy.errors import SolverError
from tesp_linopy.inputs.case import Case
from tesp_linopy.inputs.tables.plan import read_plan, read_staged_plan
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.results import benefits, checkpoint, explanation, folder, summary
from tesp_linopy.results.calm import calmed
from tesp_linopy.results.netcdf import write_netcdf
from tesp_linopy.results.origin import Origin
from tesp_linopy.results.problem import Problem
from tesp_linopy.results.result import Result, write
from tesp_linopy.search.board import Board
from tesp_linopy.search.run import NoPlanInTime, Search
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.search.stages.run import StagedSearch
from tesp_linopy.settings import CaseSettings, SearchSettings

_CHECKPOINT_SECONDS, _CHECKPOINT_SHARE = 2.0, 0.02


@dataclass(frozen=True)
class Context:
    """What surrounds a run, and does not change its answer."""

    output: Path | None = None
    client: Any = None
    watch: Callable[[Board], None] = lambda board: None
    interrupt: threading.Event = field(default_factory=threading.Event)
    started: float = field(default_factory=time.monotonic)
    hydra: Mapping[str, str] | None = None
    """The files of .hydra/, by name."""


def run(
    case: Case, settings: SearchSettings, context: Context, plan: pd.DataFrame | None = None
) -> Result:
    reader, staged = Reader(case._settings.tables), case._staged
    problem = Problem(case)
    study, stages = problem.study, problem.stages
    board = Board(study, settings.gap, context.started)
    described = {
        "network": case._source,
        **case._settings.model_dump(mode="json", include=set(CaseSettings.model_fields)),
    }
    origin = Origin(staged or case._study, described)
    state, start = ScoutState(study), checkpoint.Start()
    if settings.plan is not None:
        source = settings.plan if plan is None else plan
        start = checkpoint.Start(
            read_staged_plan(source, staged, reader)
            if staged
            else read_plan(source, case._study, reader)
        )
    if settings.resume is not None:
        start = checkpoint.restore(board, state, Path(settings.resume).expanduser(), origin)
    limit = settings.time_limit - explanation.saved_seconds(problem, settings)
    own = settings.model_copy(update={"time_limit": limit})
    search = (
        StagedSearch(stages, board, state, own, start.plan)
        if stages
        else Search(board, state, own, start.plan, start.ties)
    )
    capture = partial(checkpoint.capture, board, state, start, origin)

    state_path, due_at, saved = None, time.monotonic() + _CHECKPOINT_SECONDS, None
    if context.output is not None:
        folder.require_writable(context.output)
        taken = folder.holds_a_run(context.output)
        state_path = context.output / (folder.NEXT_CHECKPOINT if taken else folder.CHECKPOINT)

    def save() -> None:
        try:
            if state_path is not None:
                with folder.replacing(state_path) as draft:
                    write_netcdf(capture(), draft)
        except (OSError, RuntimeError):
            board.count("failed_checkpoints")  # a disk that is full now may not be at the end

    def tick() -> None:
        nonlocal due_at, saved
        news = (len(board.trace), board.pool.added, state.segments)
        began = time.monotonic()
        if board.best and began > due_at and news != saved and not board.done.is_set():
            save()
            pause = (time.monotonic() - began) / _CHECKPOINT_SHARE
            due_at, saved = time.monotonic() + max(_CHECKPOINT_SECONDS, pause), news
        context.watch(board)

    try:
        status = search.run(tick, context.interrupt, context.client)
    except NoPlanInTime as error:
        save()
        kept = f" The checkpoint in {context.output} is kept, for resume=." * bool(state_path)
        raise SolverError(f"{error}{kept}") from None
    with board.lock:
        context.watch(board)
        result = _result(problem, board, settings, status, context, capture())
    figures = result.summary
    figures["notes"] = [*case.notes, *reader.notes, *figures["notes"], *figures["incidents"]]
    searched = settings.model_dump(mode="json", include=set(SearchSettings.model_fields))
    figures["settings"] = described | searched
    if context.output is not None:
        write(result, context.output, state_path, context.hydra)
    return result


def _result(
    problem: Problem,
    board: Board,
    settings: SearchSettings,
    status: str,
    context: Context,
    state: xr.Dataset,
) -> Result:
    best, seconds = board.best, time.monotonic() - context.started
    assert best is not None
    left = explanation.seconds_left(problem, settings, context.started) * (status != "interrupted")
    near, clock = benefits.near_best(board, best), Clock(time.monotonic() + left, context.interrupt)
    why = cache(partial(explanation.explained, problem, best, near, left, context.interrupt))
    calm, now = partial(calmed, problem, best, clock), [why] if context.output else []
    found = problem.outcome(explanation.side_by_side(clock, calm, *now)[0])
    figures = summary.summary_of(board, best, found.costs, found.floor, status, seconds)
    figures["notes"] = [*summary.caveats(figures), *(why().notes if context.output else ())]
    tables = found.plan, found.storage, summary.trace_table(board)
    return Result(figures, *tables, found.solution, found.network, state, why)
