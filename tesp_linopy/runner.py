"""A case in, a result out: set-up, the search with its checkpoints, the explanation, the files."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from tesp_linopy import background
from tesp_linopy.clock import Clock
from tesp_linopy.errors import SolverError
from tesp_linopy.inputs.case import Case
from tesp_linopy.inputs.tables.plan import read_plan, read_staged_plan
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.results import checkpoint, explanation, summary
from tesp_linopy.results.autosave import Autosave
from tesp_linopy.results.origin import Origin
from tesp_linopy.results.problem import Problem
from tesp_linopy.results.result import Result, write
from tesp_linopy.results.wording import PROVEN_GAP
from tesp_linopy.search.board import Board
from tesp_linopy.search.run import Search
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.search.stages.run import StagedSearch
from tesp_linopy.settings import CaseSettings, SearchSettings
from tesp_linopy.timetable import NoPlanInTime, Timetable


@dataclass(frozen=True)
class Context:
    """What surrounds a run, and does not change its answer."""

    output: Path | None = None
    client: Any = None
    watch: Callable[[Board], None] = lambda board: None
    interrupt: threading.Event = field(default_factory=threading.Event)
    timetable: Timetable | None = None
    """Of a run whose time is already counting. Without one, the time limit counts from now."""
    hydra: Mapping[str, str] | None = None
    """The files of .hydra/, by name."""


def run(
    case: Case, settings: SearchSettings, context: Context, plan: pd.DataFrame | None = None
) -> Result:
    """`plan` is the table that `algorithm=evaluate` prices, where that is not a file."""
    timetable = context.timetable or Timetable(settings, time.monotonic(), context.interrupt)
    set_up = partial(_Run, case, settings, context, timetable, plan)
    this = timetable.set_up(case.name, "preparing the study", set_up)
    status = this.search()
    result = background.to_the_end(partial(this.finish, status), context.interrupt)
    context.watch(this.board)
    return result


class _Run:
    def __init__(
        self,
        case: Case,
        settings: SearchSettings,
        context: Context,
        timetable: Timetable,
        plan: pd.DataFrame | None,
    ) -> None:
        self._settings, self._context, self._timetable = settings, context, timetable
        self._reader, self._problem = Reader(case._settings.tables), Problem(case)
        study, stages = self._problem.study, self._problem.stages
        self.board = board = Board(study, settings.gap, timetable.started, settings.gap_of_saving)
        self._described = {
            "network": case._source,
            **case._settings.model_dump(mode="json", include=set(CaseSettings.model_fields)),
        }
        origin = Origin(case._staged or case._study, self._described)
        state, start = ScoutState(study), checkpoint.Start()
        if settings.plan is not None:
            source = settings.plan if plan is None else plan
            start = checkpoint.Start(
                read_staged_plan(source, case._staged, self._reader)
                if case._staged
                else read_plan(source, case._study, self._reader)
            )
        if settings.resume is not None:
            start = checkpoint.restore(board, state, Path(settings.resume).expanduser(), origin)
        self._evaluating = settings.algorithm.name == "evaluate"
        timetable.reserve_for_explaining(
            self._problem.size, study.has_choice and not self._evaluating
        )
        if context.output is not None:
            timetable.reserve_for_writing(self._problem.result_size, len(self._problem.given))
        self._search = (
            StagedSearch(stages, board, state, settings, timetable, start.plan)
            if stages
            else Search(board, state, settings, timetable, start.plan, start.ties)
        )
        self._state, self._capture = state, partial(checkpoint.capture, board, state, start, origin)

    def search(self) -> str:
        """Search, and save checkpoints on the way. Returns the status."""
        board, context = self.board, self._context
        self._autosave = Autosave(board, self._state, self._capture, context.output)

        def tick() -> None:
            self._autosave.save_if_due()
            context.watch(board)

        try:
            status = self._search.run(tick, context.interrupt, context.client)
        except NoPlanInTime as error:
            self._autosave.save()
            holds_work = self._settings.resume is not None or board.pool.cuts
            if context.output is None or not holds_work:
                raise
            kept = f"The checkpoint in {context.output} keeps the work so far, for resume=."
            raise SolverError(f"{error} {kept}") from None
        if status == "interrupted":
            context.interrupt.set()
        context.watch(board)
        return status

    def finish(self, status: str) -> Result:
        """Explain the best plan, and write its files."""
        with self.board.lock:  # a solve that was left behind must not change the board now
            result = self._result(status)
        if (output := self._context.output) is not None:
            clock = self._timetable.overtime()
            write(result, output, self._autosave.path, self._context.hydra, clock)
        return result

    def _result(self, status: str) -> Result:
        board, problem, context = self.board, self._problem, self._context
        seconds, left = time.monotonic() - board.started, self._timetable.seconds_to_explain()

        def clock() -> Clock:
            return Clock(time.monotonic() + left, context.interrupt)

        # Explaining a plan may turn up a cheaper one, so only a proven plan can wait for it.
        explains_now = context.output is not None or not (
            self._evaluating or board.gap <= PROVEN_GAP
        )
        if explains_now:
            best, found = explanation.explain(problem, board, clock(), not self._evaluating)
            why = cache(lambda: found)
            status = "optimal" if board.proven else status
            seconds = max(seconds, board.trace[-1].seconds)
        else:
            best = explanation.calm_best(problem, board, clock())
            explain_later = explanation.deferred(problem, board)
            why = cache(lambda: explain_later(clock()))
        outcome = problem.outcome(best, self._timetable.overtime(share=0.5))
        figures = summary.summary_of(board, best, outcome.costs, outcome.floor, status, seconds)
        figures["notes"] = [
            *problem.case.notes,
            *self._reader.notes,
            *summary.caveats(figures),
            *(why().notes if context.output else ()),
            *figures["incidents"],
        ]
        searched = self._settings.model_dump(mode="json", include=set(SearchSettings.model_fields))
        figures["settings"] = self._described | searched
        tables = outcome.plan, outcome.storage, summary.trace_table(board)
        return Result(figures, *tables, outcome.solution, outcome.network, self._capture(), why)
