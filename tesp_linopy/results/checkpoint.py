"""The state of a search, for `resume=`: plans, cuts, segments and the bound."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.tables.text import missing
from tesp_linopy.results.folder import CHECKPOINT, NEXT_CHECKPOINT
from tesp_linopy.search.board import Board
from tesp_linopy.solver.cut import Cut
from tesp_linopy.study import Plan

FORMAT_VERSION = 1
_MOST_PLANS = 100
_MOST_CUT_NUMBERS = 500_000
_VARIABLES = (
    "plans",
    "plan_cost",
    "plan_is_exact",
    "cut_base",
    "cut_change",
    "segments",
    "exact_circuits",
)


def capture(board: Board, fingerprint: str, case: dict[str, Any]) -> xr.Dataset:
    """The best plan comes first."""
    with board.lock:
        assert board.best is not None
        best = board.best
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
                "cut_base": ("cut", [cut.base for cut in cuts]),
                "cut_change": (
                    ("cut", "corridor", "circuits"),
                    np.reshape([cut.change for cut in cuts], (len(cuts), *shape)),
                ),
                "segments": ("segment", np.array(board.segments or (0,), dtype=int)),
                "exact_circuits": ("corridor", board.exact_circuits),
            },
            attrs={
                "format_version": FORMAT_VERSION,
                "fingerprint": fingerprint,
                "upper_bound": best.cost,
                "lower_bound": board.lower_bound,
                "no_new_circuits": board.baseline or (np.nan, np.nan),
                "case": json.dumps(case),
            },
        )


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
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged, or is no checkpoint: {error}") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}; upgrade tesp_linopy to read it")
    return state


def restore(board: Board, folder: Path, fingerprint: str) -> Plan:
    """Returns the best plan, which must be priced again before it counts."""
    state = next((s for s in read(folder) if s.attrs["fingerprint"] == fingerprint), None)
    if state is None:
        raise InputError(
            f"resume: the checkpoint in {folder} is from different data. The network, scenario, "
            "candidates and costs must be those of the earlier run."
        )
    plans = state["plans"].values.astype(np.int64)
    for plan, cost, exact in list(
        zip(plans, state["plan_cost"].values, state["plan_is_exact"].values, strict=True)
    )[1:]:
        board.add_site(plan, float(cost), bool(exact), "checkpoint")
    for base, change in zip(state["cut_base"].values, state["cut_change"].values, strict=True):
        board.add_cut(Cut(float(base), change))
    least, most = map(float, state.attrs["no_new_circuits"])
    board.baseline = None if np.isnan(most) else (least, most)
    board.segments = tuple(state["segments"].values.tolist())
    board.exact_circuits = state["exact_circuits"].values.astype(np.int64)
    board.raise_bound(float(state.attrs["lower_bound"]), "checkpoint")
    return plans[0]
