"""The state of a search, for `resume=`: plans, cuts, segments, regions and the bound."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.engine.board import Board
from tesp_linopy.engine.cuts import ROUNDING, Cut
from tesp_linopy.engine.problem import Priced
from tesp_linopy.engine.tree.region import Region
from tesp_linopy.errors import InputError
from tesp_linopy.grid.hourly.budget import Price
from tesp_linopy.grid.hourly.schedules import Schedule, Schedules, Trail
from tesp_linopy.grid.pricing.blocks import Blocks, Share
from tesp_linopy.inputs.tables.text import missing
from tesp_linopy.results import editions
from tesp_linopy.results.folder import CHECKPOINT, NEXT_CHECKPOINT
from tesp_linopy.results.origin import UNRESTRICTED, Match, Origin, stored_settings
from tesp_linopy.results.prepared import PreparedCase
from tesp_linopy.study import Floats
from tesp_linopy.study.rules import whole_units
from tesp_linopy.study.sizes import SIZES

FORMAT_VERSION = 1
_MOST_PLANS, _MOST_SUGGESTED = 100, 5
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


def capture(board: Board, first: Priced | None, origin: Origin) -> xr.Dataset:
    """The search's state as a dataset. Its first plan is the best, or else the starting plan."""
    with board.lock:
        best, memory = board.best or first or Priced(board.space.least), dict(board.memory)
        sites = [s for s in board.ranked()[:_MOST_PLANS] if not np.array_equal(s.plan, best.plan)]
        shape = board.space.in_range.shape
        cuts = list(board.pool.cuts)[-(1 + _MOST_CUT_NUMBERS // max(1, shape[0] * shape[1])) :]
        return xr.Dataset(
            {
                "plans": (("plan", "corridor"), [best.plan, *(site.plan for site in sites)]),
                "plan_cost": ("plan", [best.cost, *(site.cost for site in sites)]),
                "plan_is_exact": (
                    "plan",
                    [best.is_exact, *(site.exact for site in sites)],
                ),
                "cut_base": ("cut", np.array([cut.base for cut in cuts], dtype=float)),
                "cut_change": (
                    ("cut", "corridor", "circuits"),
                    np.reshape([cut.change for cut in cuts], (len(cuts), *shape)),
                ),
                "segments": ("segment", np.array(memory.get("segments", (0,)), dtype=int)),
                "exact_circuits": ("corridor", board.exact_units),
                **_start_variables(best.start),
                **{key: (("corridor", "circuits"), memory[key]) for key in {"blend"} & set(memory)},
                **({} if board.proven else _region_variables(*board.frontier.progress())),
                **(
                    {"stage_bound": ("stage", list(memory["floors"]))} if "floors" in memory else {}
                ),
            },
            attrs={
                "format_version": FORMAT_VERSION,
                **origin.attributes,
                "upper_bound": best.cost,
                "lower_bound": board.lower_bound,
                "no_new_circuits": board.baseline or (np.nan, np.nan),
                "groups": memory.get("groups", 0),
                "proofs": editions.EDITION,
            },
        )


def _region_variables(regions: list[Region], closed: float, history: Floats) -> dict[str, Any]:
    """The branch-and-bound tree's open regions and pseudo-costs, unless too large to store."""
    if not 1 < (count := len(regions)) <= _MOST_REGION_BYTES / history.shape[2] / 2:
        return {}
    bound, packed, corridor, wanted = zip(*regions, strict=True)
    ranges = np.frombuffer(b"".join(packed), np.int8).reshape(count, 2, -1)
    return {
        "region_range": (("region", "end", "corridor"), ranges),
        "region_bound": ("region", np.array(bound)),
        "region_split": ("region", np.array(corridor)),
        "region_wanted": ("region", np.array(wanted)),
        "closed_bound": closed,
        "split_history": (("figure", "end", "corridor"), history),
    }


def _resume_regions(board: Board, saved: xr.Dataset) -> None:
    """Restore the tree, unless it pruned regions under a wider gap than is now asked for."""
    if "region_range" not in saved:
        return
    closed, cost = float(saved["closed_bound"]), float(saved.attrs["upper_bound"])
    if closed >= board.near(cost):
        bound, split, wanted = (saved[f"region_{k}"].values.tolist() for k in _OF_A_REGION)
        packed = (ends.tobytes() for ends in saved["region_range"].values.astype(np.int8))
        regions = list(map(Region, bound, packed, split, wanted))
        board.frontier.resume(regions, closed, saved["split_history"].values.copy())


def _start_variables(start: Share | Trail | None) -> dict[str, Any]:
    if isinstance(start, Trail):
        price = {"budget_price": start.price.value} if start.price.value else {}
        return _schedule_variables(start.schedules) | price
    return {} if start is None else _share_variables(start)


def _schedule_variables(schedules: Schedules) -> dict[str, Any]:
    """A large grid's storage schedules, in solver units. A search could not find the same again."""
    if not schedules:
        return {}
    figures = [(own.energy, own.power, own.cost) for own in schedules.values()]
    return {
        "schedule_store": ("schedule", list(schedules)),
        "schedule_figures": (("schedule", "energy_power_cost"), figures),
        "schedule_series": (
            ("schedule", "series", "snapshot"),
            [own.series for own in schedules.values()],
        ),
    }


def _stored_start(saved: xr.Dataset, prepared: PreparedCase) -> Share | Trail | None:
    if prepared.strategy.pricing != "hours":
        return _stored_share(saved, prepared)
    price = Price(float(saved.get("budget_price", 0)))
    if "schedule_store" not in saved:
        return Trail({}, price=price) if price.value else None
    parts = (saved[f"schedule_{key}"].values for key in ("store", "figures", "series"))
    return Trail(
        {
            int(store): Schedule(float(energy), float(power), series, float(cost))
            for store, (energy, power, cost), series in zip(*parts, strict=True)
        },
        price=price,
    )


def _share_variables(share: Share) -> dict[str, Any]:
    """The values that blocks share: capacities, storage levels and allowances, in solver units.

    They are optional, and only a warm start, but a long study takes minutes to find them again. The
    file's name for a block is `piece`.
    """
    found: dict[str, Any] = {name: (SIZES[name][0], size) for name, size in share.sizes.items()}
    for name, dim, values in (
        ("levels", "stores", share.end),
        ("allowances", "budgets", share.allowances),
    ):
        if values is not None:
            found[name] = (("piece", dim), values)
    return found


def _stored_share(saved: xr.Dataset, prepared: PreparedCase) -> Share | None:
    if not set(SIZES) <= set(saved):
        return None
    blocks = Blocks.of_weeks(prepared.studies[0], prepared.strategy.block_snapshots)
    fits = saved.sizes.get("piece") == len(blocks.spans)
    between = (saved[n].values if fits and n in saved else None for n in ("levels", "allowances"))
    return Share({name: saved[name].values for name in SIZES}, None, *between)


def read(folder: Path) -> list[xr.Dataset]:
    """The folder's checkpoints, the later one first."""
    if not folder.exists():
        raise missing(folder)
    paths = [folder] if folder.is_file() else [folder / NEXT_CHECKPOINT, folder / CHECKPOINT]
    found = [load(path) for path in paths if path.exists()]
    if not found:
        raise InputError(f"resume: {folder} holds no {CHECKPOINT}")
    return found


def has_storage_sizes(folder: Path) -> bool:
    """Whether it holds storage that an LP has sized, and not schedules."""
    return any("store_energy" in own and own["store_energy"].any() for own in read(folder))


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


def _matching(folder: Path, origin: Origin) -> tuple[xr.Dataset, Match]:
    """The folder's checkpoint of this study, and how far it can be trusted."""
    matches = [(saved, origin.match(saved)) for saved in read(folder)]
    saved, match = min(matches, key=lambda pair: (bool(pair[1].refusal), bool(pair[1].doubt)))
    if match.refusal:
        raise InputError(
            f"resume: the checkpoint in {folder} is from different data. {match.refusal} "
            "Leave out resume= to start afresh; algorithm=evaluate prices that run's plan.csv."
        )
    return saved, match


def _restore_plans(board: Board, prepared: PreparedCase, saved: xr.Dataset) -> Priced:
    """Start from the plans of a run in which other projects were forced or forbidden.

    Its bound holds only if that run had no such limits, as it then covers all of this run's plans.
    """
    space, random = board.space, np.random.default_rng(0)
    best, *others = (
        space.rules.nearest_allowed(plan.clip(space.least, space.most), space.start, random)
        for plan in saved["plans"].values[:_MOST_SUGGESTED].astype(np.int64)
    )
    for plan in others[::-1]:
        board.suggest(plan)
    if UNRESTRICTED not in saved.attrs:
        board.raise_bound(float(saved.attrs["lower_bound"]), "checkpoint")
    return Priced(best, start=_stored_start(saved, prepared))


def restore(board: Board, prepared: PreparedCase, folder: Path, origin: Origin) -> Priced:
    """Put a checkpoint on the board. Returns its best plan, which must be priced again."""
    saved, match = _matching(folder, origin)
    plans, doubt = saved["plans"].values.astype(np.int64), match.doubt
    if editions.may_err(origin.study, prepared.studies[0], saved):
        doubt = "The checkpoint is from a release that could err on a network like this one."
    if doubt:
        board.tell(
            f"{doubt} Its best plan is kept, and its costs and its bound are worked out anew."
        )
        plan, space = plans[0], board.space
        if plan.size < space.least.size:  # that release did not count whole units
            plan = space.least.copy()
            plan[~np.concatenate([whole_units(own.corridors) for own in prepared.given])] = plans[0]
        return Priced(plan.clip(space.least, space.most))
    if match.is_restricted_otherwise:
        return _restore_plans(board, prepared, saved)
    board.exact_units = saved["exact_circuits"].values.astype(np.int64)
    board.memory["segments"] = tuple(saved["segments"].values.tolist())
    if groups := int(saved.attrs.get("groups", 0)):
        board.memory["groups"] = groups
    if "blend" in saved:
        board.memory["blend"] = saved["blend"].values
    if "stage_bound" in saved:
        board.memory["floors"] = tuple(saved["stage_bound"].values.tolist())
    for plan, cost, exact in list(
        zip(plans, saved["plan_cost"].values, saved["plan_is_exact"].values, strict=True)
    )[1:]:
        board.add_site(plan, float(cost), bool(exact), "checkpoint")
    for base, change in zip(saved["cut_base"].values, saved["cut_change"].values, strict=True):
        board.add_cut(Cut(float(base), change - ROUNDING * np.abs(change)))
    least, most = map(float, saved.attrs["no_new_circuits"])
    board.baseline = None if np.isnan(most) else (least, most)
    board.raise_bound(float(saved.attrs["lower_bound"]), "checkpoint")
    _resume_regions(board, saved)
    return Priced(plans[0], start=_stored_start(saved, prepared))
