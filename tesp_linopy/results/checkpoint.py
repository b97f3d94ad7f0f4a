"""The state of a search, for `resume=`: plans, cuts, segments, regions and the bound."""

from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.tables.text import missing
from tesp_linopy.results import editions
from tesp_linopy.results.folder import CHECKPOINT, NEXT_CHECKPOINT
from tesp_linopy.results.origin import Origin, stored_settings
from tesp_linopy.search.board import Board
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.search.tree.frontier import Progress
from tesp_linopy.search.tree.region import Region
from tesp_linopy.solver.cut import ROUNDING, Cut
from tesp_linopy.solver.pieces import Division
from tesp_linopy.solver.priced import Priced, Ties
from tesp_linopy.study import Plan, Study
from tesp_linopy.study.sizes import SIZES

FORMAT_VERSION = 1
_MOST_PLANS = 100
_MOST_CUT_NUMBERS = 500_000
_MOST_REGION_BYTES = 200_000_000
_OF_A_REGION = ("bound", "split", "wanted")
_VARIABLES = (
    "plans",
    "plan_cost",
    "plan_is_exact",
    "cut_base",
    "cut_change",
    "segments",
    "exact_circuits",
)


@dataclass(frozen=True, eq=False)
class Start:
    """The plan to price first. A cost counts only once it has been priced again."""

    plan: Plan | None = None
    ties: Ties | None = None


def capture(board: Board, state: ScoutState, start: Start, origin: Origin) -> xr.Dataset:
    """The best plan comes first; or if none is priced yet, the one to start from."""
    with board.lock:
        first = board.study.min_new if start.plan is None else start.plan
        best = board.best or Priced(first, inf, rough_from=-inf, ties=start.ties)
        sites = [s for s in board.ranked()[:_MOST_PLANS] if not np.array_equal(s.plan, best.plan)]
        shape = (best.plan.size, board.study.max_new.max(initial=0) + 1)
        cuts = list(board.pool.cuts)[-(1 + _MOST_CUT_NUMBERS // max(1, shape[0] * shape[1])) :]
        return xr.Dataset(
            {
                "plans": (("plan", "corridor"), [best.plan, *(site.plan for site in sites)]),
                "plan_cost": ("plan", [best.cost, *(site.cost for site in sites)]),
                "plan_is_exact": (
                    "plan",
                    [best.rough_from is None, *(site.exact for site in sites)],
                ),
                "cut_base": ("cut", np.array([cut.base for cut in cuts], dtype=float)),
                "cut_change": (
                    ("cut", "corridor", "circuits"),
                    np.reshape([cut.change for cut in cuts], (len(cuts), *shape)),
                ),
                "segments": ("segment", np.array(state.segments or (0,), dtype=int)),
                "exact_circuits": ("corridor", state.exact_circuits),
                **_of_ties(best.ties),
                **({} if board.proven else _of_regions(state.frontier.progress())),
                **({"stage_bound": ("stage", list(state.floors))} if state.floors else {}),
            },
            attrs={
                "format_version": FORMAT_VERSION,
                **origin.attributes,
                "upper_bound": best.cost,
                "lower_bound": board.lower_bound,
                "no_new_circuits": board.baseline or (np.nan, np.nan),
                "groups": state.groups,
                "proofs": editions.EDITION,
            },
        )


def _of_regions(progress: Progress) -> dict[str, Any]:
    if (
        not 1
        < (count := len(progress.regions))
        <= _MOST_REGION_BYTES / progress.history.shape[2] / 2
    ):
        return {}
    bound, packed, corridor, wanted = zip(*progress.regions, strict=True)
    ranges = np.frombuffer(b"".join(packed), np.int8).reshape(count, 2, -1)
    return {
        "region_range": (("region", "end", "corridor"), ranges),
        "region_bound": ("region", np.array(bound)),
        "region_split": ("region", np.array(corridor)),
        "region_wanted": ("region", np.array(wanted)),
        "closed_bound": progress.closed,
        "split_history": (("figure", "end", "corridor"), progress.history),
    }


def _resume_regions(board: Board, state: ScoutState, saved: xr.Dataset) -> None:
    """Unless some were closed under a wider gap than is now asked for."""
    if "region_range" not in saved:
        return
    closed, cost = float(saved["closed_bound"]), float(saved.attrs["upper_bound"])
    if closed >= board.settled_from(cost):
        bound, split, wanted = (saved[f"region_{k}"].values.tolist() for k in _OF_A_REGION)
        packed = (ends.tobytes() for ends in saved["region_range"].values.astype(np.int8))
        regions = list(map(Region, bound, packed, split, wanted))
        state.frontier.resume(Progress(regions, closed, saved["split_history"].values.copy()))


def _of_ties(ties: Ties | None) -> dict[str, Any]:
    """A long study's capacities take minutes to find. A checkpoint may lack them.

    They are in the solver's units, and are only where a search starts from.
    """
    if ties is None:
        return {}
    found: dict[str, Any] = {name: (SIZES[name][0], size) for name, size in ties.sizes.items()}
    for name, dim in (("levels", "stores"), ("allowances", "budgets")):
        if (values := getattr(ties, name)) is not None:
            found[name] = (("piece", dim), values)
    return found


def _ties(saved: xr.Dataset, study: Study) -> Ties | None:
    if not set(SIZES) <= set(saved):
        return None
    fits = saved.sizes.get("piece") == len(Division.of(study).spans)
    between = (saved[n].values if fits and n in saved else None for n in ("levels", "allowances"))
    return Ties({name: saved[name].values for name in SIZES}, *between)


def read(folder: Path) -> list[xr.Dataset]:
    """The folder's checkpoints, the later one first."""
    if not folder.exists():
        raise missing(folder)
    paths = [folder] if folder.is_file() else [folder / NEXT_CHECKPOINT, folder / CHECKPOINT]
    found = [load(path) for path in paths if path.exists()]
    if not found:
        raise InputError(f"resume: {folder} holds no {CHECKPOINT}")
    return found


def load(path: Path) -> xr.Dataset:
    try:
        state = xr.load_dataset(path, engine="netcdf4")
        version = int(state.attrs["format_version"])
        if version <= FORMAT_VERSION:
            state[list(_VARIABLES)], state.attrs["fingerprint"], state.attrs["lower_bound"]
            stored_settings(state).keys()
    except (OSError, ValueError, KeyError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged, or is no checkpoint: {error}") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}; upgrade tesp_linopy to read it")
    return state


def _matching(folder: Path, origin: Origin) -> tuple[xr.Dataset, str | None]:
    """The folder's checkpoint of this study, and any reason to doubt its bound."""
    matches = [(saved, origin.match(saved)) for saved in read(folder)]
    saved, match = min(matches, key=lambda pair: (bool(pair[1].refusal), bool(pair[1].doubt)))
    if match.refusal:
        raise InputError(
            f"resume: the checkpoint in {folder} is from different data. {match.refusal} "
            "Leave out resume= to start afresh; algorithm=evaluate prices that run's plan.csv."
        )
    return saved, match.doubt


def restore(board: Board, state: ScoutState, folder: Path, origin: Origin) -> Start:
    saved, doubt = _matching(folder, origin)
    plans = saved["plans"].values.astype(np.int64)
    if editions.may_err(origin.study, board.study, saved):
        doubt = "The checkpoint is from a release that could err on a network like this one."
    if doubt:
        board.tell(
            f"{doubt} Its best plan is kept, and its costs and its bound are worked out anew."
        )
        return Start(plans[0].clip(board.study.min_new, board.study.max_new))
    state.segments = tuple(saved["segments"].values.tolist())
    state.exact_circuits = saved["exact_circuits"].values.astype(np.int64)
    state.groups = int(saved.attrs.get("groups", 0))
    state.floors = tuple(saved["stage_bound"].values.tolist()) if "stage_bound" in saved else ()
    for plan, cost, exact in list(
        zip(plans, saved["plan_cost"].values, saved["plan_is_exact"].values, strict=True)
    )[1:]:
        board.add_site(plan, float(cost), bool(exact), "checkpoint")
    for base, change in zip(saved["cut_base"].values, saved["cut_change"].values, strict=True):
        board.add_cut(Cut(float(base), change - ROUNDING * np.abs(change)))
    least, most = map(float, saved.attrs["no_new_circuits"])
    board.baseline = None if np.isnan(most) else (least, most)
    board.raise_bound(float(saved.attrs["lower_bound"]), "checkpoint")
    _resume_regions(board, state, saved)
    return Start(plans[0], _ties(saved, board.study))
