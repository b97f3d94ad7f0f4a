"""A case in, a result out: the search with its checkpoints and its files."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tesp_linopy.errors import SolverError
from tesp_linopy.inputs.case import Case
from tesp_linopy.inputs.tables.plan import read_plan
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.model.slack import slack_limit
from tesp_linopy.relax.segments import rotation
from tesp_linopy.results import checkpoint, folder, summary
from tesp_linopy.results.pypsa_export import expanded_network
from tesp_linopy.results.result import Result, write
from tesp_linopy.results.security import security_summary
from tesp_linopy.results.solution import solution_of
from tesp_linopy.search.board import Board
from tesp_linopy.search.run import NoPlanInTime, Search
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.settings import CaseSettings, SearchSettings
from tesp_linopy.solver.plan_lp import Operation
from tesp_linopy.solver.prepare import prepare
from tesp_linopy.solver.units import in_mw
from tesp_linopy.study import Plan, Study
from tesp_linopy.study.rules import whole_links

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
    study, reader = prepare(case._study), Reader(case._settings.tables)
    order = rotation(study)
    board = Board(study.during(order), settings.gap, context.started)
    fingerprint = case._study.fingerprint()
    described = {
        "network": case._source,
        **case._settings.model_dump(mode="json", include=set(CaseSettings.model_fields)),
    }
    state, start = ScoutState(study), checkpoint.Start()
    if settings.plan is not None:
        source = settings.plan if plan is None else plan
        start = checkpoint.Start(read_plan(source, case._study, reader))
    if settings.resume is not None:
        start = checkpoint.restore(board, state, Path(settings.resume).expanduser(), fingerprint)
    search = Search(board, state, settings, start.plan, start.ties)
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
        assert best is not None and best.operation is not None
        in_time = np.argsort(order)
        operation = {k: v[in_time] if v.ndim == 2 else v for k, v in best.operation.items()}
        given, solution = _solved(case._study, study, best.plan, operation)
        figures = summary.summary_of(board, best, status, time.monotonic() - context.started)
        figures["security"] = security_summary(board.study, best, solution)
        figures["notes"] = [*case.notes, *reader.notes, *summary.caveats(figures)]
        figures["notes"] += figures["incidents"]
        figures["settings"] = {
            **described,
            **settings.model_dump(mode="json", include=set(SearchSettings.model_fields)),
        }
        result = Result(
            figures,
            summary.plan_table(case._study, best.plan),
            summary.storage_table(solution),
            summary.trace_table(board),
            solution,
            cache(lambda: expanded_network(given, solution, case._network)),
            capture(),
        )
    if context.output is not None:
        write(result, context.output, state_path)
    return result


def _solved(
    study: Study, prepared: Study, plan: Plan, operation: Operation
) -> tuple[Study, xr.Dataset]:
    """The study and its solution in the user's units, in which a whole link is only a link.

    The study has what may be shed and spilled at the sizes that were built.
    """
    unit, real = prepared.power_unit, ~whole_links(study.corridors)
    limits = {f"{s}_max_mw": slack_limit(prepared, s, operation) * unit for s in ("shed", "spill")}
    buses, corridors = study.buses.assign(limits), study.corridors.isel(corridor=real)
    study = replace(study, buses=buses, corridors=corridors, power_unit=unit)
    keys = operation.keys() & {
        "flow",
        "corridor_size",
        "outage_flow",
        "outage_price",
        "worst_outage",
    }
    operation = operation | {key: operation[key][..., real] for key in keys}
    if "worst_outage" in operation:
        places = np.append(np.cumsum(real) - 1, -1)
        operation["worst_outage"] = places[operation["worst_outage"].astype(int)]
    return study, solution_of(study, plan[real], in_mw(operation, unit))
