"""How a study is solved. All of that is chosen here, in `choose`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tesp_linopy.clock import Clock
from tesp_linopy.engine.method import SMALLEST_GAP, Method
from tesp_linopy.engine.problem import Pricer, Spread, in_turn
from tesp_linopy.errors import InputError
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.factors import flows_are_determined
from tesp_linopy.grid.hourly.obstacles import obstacle_to_hours
from tesp_linopy.grid.hourly.pricer import HourPricer
from tesp_linopy.grid.pricing.blocks import Blocks, fits_one_lp
from tesp_linopy.grid.pricing.days import DayPricer
from tesp_linopy.grid.pricing.long import LongPricer
from tesp_linopy.grid.relax import groups, segments
from tesp_linopy.model.scope import ties_time
from tesp_linopy.settings import Overrides, SearchSettings, from_keywords
from tesp_linopy.study import Study
from tesp_linopy.study.curves import is_curved
from tesp_linopy.study.futures import varies_within_a_future
from tesp_linopy.study.ramps import has_ramps
from tesp_linopy.study.sizes import SIZES, chosen_sizes, size_data
from tesp_linopy.study.stages import Staged

_PARTS = "segments", "network_master", "screening", "aiming", "worker_bees"
_PRICING = {
    "whole": "by one LP",
    "days": "in blocks of a day or less",
    "sizing": "by one LP on PTDF limits",
    "weeks": "in blocks on PTDF limits",
    "hours": "snapshot by snapshot on PTDF limits",
}
_BOUND = {
    "tree": "a tree of LPs{}",
    "master": "a MILP{}",
    "hull": "blends of plans{}",
    "cuts": "a MILP on Benders cuts",
    "scip": "SCIP's tree on Benders cuts",
    "milp": "the undecomposed MILP",
    "pricing": "the only plan's own LP",
}


@dataclass(frozen=True)
class Strategy:
    merging: str  # of snapshots, in relaxations: "segments", "groups" or "none"
    pricing: str  # a key of _PRICING
    bound: str  # a key of _BOUND, or "none"
    block_snapshots: int
    snapshots: int
    method: Method
    stage_scout: str  # in a study with stages: the scout of each stage alone
    keeps_tree: bool  # the user asked for a tree, so it never hands over to a MILP master
    notes: tuple[str, ...]

    @property
    def is_long(self) -> bool:
        return self.pricing in ("sizing", "weeks", "hours")

    @property
    def has_blocks(self) -> bool:
        return self.pricing in ("days", "weeks", "hours")

    def pricer(self, study: Study, clock: Clock, spread: Spread = in_turn) -> Pricer:
        if self.pricing == "hours":
            return HourPricer(study, clock, spread, self.block_snapshots)
        kind = LongPricer if self.is_long else DayPricer
        return kind(study, clock, spread, self.block_snapshots, self.has_blocks)

    def __str__(self) -> str:
        text = f"plans are priced {_PRICING[self.pricing]}"
        if self.bound != "none":
            is_merged = self.merging != "none" and self.snapshots > 1
            merged = f" on {self.merging} of snapshots" * is_merged
            text += f", and the bound comes from {_BOUND[self.bound].format(merged)}"
        is_by_stage = self.method.scouts[:1] == ("stages",) and self.bound != "pricing"
        return text + ", for each stage alone and then for all" * is_by_stage

    def for_summary(self) -> dict[str, Any]:
        chosen = {key: getattr(self, key) for key in ("merging", "pricing", "bound")}
        blocks = self.block_snapshots if self.has_blocks else None
        return {**chosen, "block_snapshots": blocks, "description": str(self)}


def choose(
    studies: Sequence[Study],
    settings: SearchSettings | None = None,
    staged: Staged | None = None,
    for_one_plan: bool = False,
    keeps_sizes: bool = False,
) -> Strategy:
    """The strategy for a prepared study, or for its stages. `settings.strategy` overrides it.

    A run `keeps_sizes` if it resumes from storage sizes with no schedules. `hours` would lose them.
    """
    settings, notes = settings or from_keywords(SearchSettings, {}), list[str]()
    asked, algorithm = settings.strategy, settings.algorithm
    study, is_bbha = max(studies, key=lambda own: own.snapshot_count), algorithm.name == "bbha"

    may_go_by_hours = asked.pricing == "hours" or not keeps_sizes
    if may_go_by_hours and _goes_by_hours(studies, settings, staged, for_one_plan, notes):
        return _by_hours(studies, settings, staged)
    is_long = _is_long(studies, asked, notes)
    if for_one_plan and _has_fixed_sizes(study) and study.max_new.size:
        is_long = flows_are_determined(study)  # with no next plan to stay warm for, it is quickest
    pricing, block_snapshots = _pricing(study, is_long, asked, notes)

    has_groups = is_long and asked.merging != "segments" and asked.bound != "tree"
    merging = "none" if is_bbha and not algorithm.segments else ("segments", "groups")[has_groups]
    if merging == "groups" and staged and staged.shares_levels:
        notes.append("Stages share storage levels, so they are joined on segments, which is slow.")

    fewest = _fewest_snapshots(study, merging) if is_bbha and not for_one_plan else 1
    is_large = fewest * study.buses.sizes["bus"] > tuning.TREE_SIZE
    if merging != "none" and is_large and 2 * fewest > study.snapshot_count > tuning.DAY_SNAPSHOTS:
        notes.append(
            "Few of this study's snapshots can be merged, which is slow. The cause is efficiencies "
            "or rewards that change in time, or a reward for stored energy."
        )
    has_tree = not is_large if asked.bound == "auto" else asked.bound == "tree"
    relaxed = ["groups"] if merging == "groups" and is_bbha else ["tree"] * has_tree + ["master"]
    on_cuts = ["scip"] * (settings.scout == "scip") + ["cuts", *relaxed]
    scouts = {
        "bbha": [*relaxed, "cuts"] if algorithm.network_master else on_cuts,
        "paper": on_cuts,
        "benders": on_cuts,
        "milp": ["milp", *relaxed],
    }.get(algorithm.name, [])
    first = scouts[0] if scouts else "none"
    if staged and scouts:
        scouts = ["stages", "milp"] if is_bbha else ["milp", "stages"]
    has_one_plan = algorithm.name != "evaluate" and not any(own.has_choice for own in studies)
    bound = "pricing" if has_one_plan and scouts[:1] != ["groups"] else first
    return Strategy(
        merging=merging,
        pricing=pricing,
        bound="master" if bound == "groups" else bound,
        block_snapshots=block_snapshots,
        snapshots=study.snapshot_count,
        method=method_of(settings, scouts),
        stage_scout=first,
        keeps_tree=asked.bound == "tree",
        notes=tuple(notes),
    )


def _goes_by_hours(
    studies: Sequence[Study],
    settings: SearchSettings,
    staged: Staged | None,
    for_one_plan: bool,
    notes: list[str],
) -> bool:
    """Large grids are operated snapshot by snapshot, unless something stands in the way."""
    asked, algorithm = settings.strategy, settings.algorithm
    is_asked = asked.pricing == "hours"
    is_searched = algorithm.name == "bbha" and all(getattr(algorithm, part) for part in _PARTS)
    is_usual = is_searched or algorithm.name == "evaluate"
    if is_asked and not is_usual:
        raise InputError(
            "strategy.pricing=hours: needs algorithm=bbha with all its parts, or evaluate."
        )
    is_free = asked.pricing == asked.bound == "auto" and asked.merging != "segments"
    has_choice = is_searched and not for_one_plan and any(own.has_choice for own in studies)
    if not (is_asked or (is_free and is_usual and any(_is_large(s, has_choice) for s in studies))):
        return False
    causes = [obstacle_to_long(own) or obstacle_to_hours(own) for own in studies]
    if staged and any(own.stores.sizes["store"] for own in studies):
        causes.append("it has both stages and storage")
    if staged and staged.shared:
        causes.append("its stages share a limit on emissions or energy")
    if (obstacle := next(filter(None, causes), None)) is None:
        return True
    if is_asked:
        raise InputError(f"strategy.pricing=hours: cannot be used: {obstacle}.")
    has_other_note = any(map(obstacle_to_long, studies))
    if studies[-1].buses.sizes["bus"] >= tuning.HOURLY_BUSES and not has_other_note:
        notes.append(
            f"This large grid cannot be operated snapshot by snapshot, so it is slow: {obstacle}."
        )
    return False


def _is_large(study: Study, has_choice: bool) -> bool:
    """Whether it suits `hours`. One plan with storage does not, if an LP can price it exactly."""
    buses = study.buses.sizes["bus"]
    size = buses * study.snapshot_count
    if study.stores.sizes["store"] and not has_choice and size < tuning.EXACT_SIZING_SIZE:
        return False
    is_wide = buses >= tuning.HOURLY_BUSES or size >= tuning.HOURLY_SIZE
    return buses >= tuning.HOURLY_DAY_BUSES or (is_wide and _prices_move_hourly(study))


def _by_hours(
    studies: Sequence[Study], settings: SearchSettings, staged: Staged | None
) -> Strategy:
    scouts = ["stages" if staged else "hull"] * (settings.algorithm.name == "bbha")
    is_priced = not any(own.has_choice or own.stores.sizes["store"] for own in studies)
    count = max(own.snapshot_count for own in studies)
    length = max(tuning.DAY_BLOCK, min(tuning.WEEK_BLOCK, count // tuning.LEAST_BLOCKS))
    return Strategy(
        merging="groups",
        pricing="hours",
        bound="none" if not scouts else "pricing" if is_priced else "hull",
        block_snapshots=settings.strategy.block_snapshots or length,
        snapshots=count,
        method=method_of(settings, scouts),
        stage_scout="hull",
        keeps_tree=False,
        notes=(),
    )


def _is_long(studies: Sequence[Study], asked: Overrides, notes: list[str]) -> bool:
    """Long studies get PTDF limits and groups. Others get the voltage law and segments."""
    asks_long = asked.merging == "groups" or asked.pricing in ("sizing", "weeks")
    if not asks_long and (asked.pricing != "auto" or not any(map(_prices_move_hourly, studies))):
        return False
    if obstacle := next(filter(None, map(obstacle_to_long, studies)), None):
        if asks_long:
            raise InputError(f"strategy: groups, sizing and weeks cannot be used: {obstacle}.")
        notes.append(f"This long study is solved as a day would be, which is slow: {obstacle}.")
    return obstacle is None


def _pricing(study: Study, is_long: bool, asked: Overrides, notes: list[str]) -> tuple[str, int]:
    """How plans are priced, and how many snapshots a block has."""
    count, has_stores = study.snapshot_count, bool(study.stores.sizes["store"])
    size = study.buses.sizes["bus"] * count
    if is_long:
        length = asked.block_snapshots or (tuning.WEEK_BLOCK if has_stores else tuning.LOOSE_BLOCK)
        blocks, kinds = Blocks.of_weeks(study, length), ("sizing", "weeks")
        are_tied = blocks.cuts_days and bool(has_stores or study.budgets.sizes["budget"])
        are_tied |= blocks.cuts_days and has_ramps(study)
        are_tied |= any(chosen_sizes(study, name).size for name in SIZES)
        pays = not (are_tied and fits_one_lp(study))
    else:
        length = asked.block_snapshots or tuning.DAY_BLOCK
        blocks, kinds = Blocks.of_days(study, length), ("whole", "days")
        pays = size > tuning.SMALL_SIZE
    wants_blocks = pays if asked.pricing == "auto" else asked.pricing == kinds[1]
    pricing = kinds[wants_blocks and len(blocks.spans) > 1]
    if ties_time(study) and wants_blocks and count > 2 * length * study.day_starts.size:
        notes.append("Constraints tie each day's snapshots, so a day is one LP, which is slow.")
    elif is_long and len(blocks.spans) == 1 and not fits_one_lp(study):
        notes.append("A limit over all days makes them one LP, which is slow.")
    elif asked.pricing not in ("auto", pricing):
        notes.append(f"strategy.pricing={asked.pricing} gives one block, so {pricing} is used.")
    return pricing, length


def _fewest_snapshots(study: Study, merging: str) -> int:
    """About how many snapshots the first relaxation has."""
    if merging == "none" or study.snapshot_count * study.buses.sizes["bus"] <= tuning.TREE_SIZE:
        return study.snapshot_count
    return groups.kinds(study).max() + 1 if merging == "groups" else len(segments.initial(study))


def pricer_for(study: Study, clock: Clock, for_one_plan: bool = False) -> Pricer:
    """A pricer for a study that is derived from the one being solved."""
    return choose([study], for_one_plan=for_one_plan).pricer(study, clock)


def obstacle_to_long(study: Study) -> str | None:
    """Why the study can have neither groups nor PTDF limits, if that is so."""
    if not flows_are_determined(study):
        return "branches with no reactance form a loop"
    return groups.obstacle(study)


def _prices_move_hourly(study: Study) -> bool:
    """Whether prices move too often for segments to follow, in a study too large for one LP.

    With running costs or changing availability, they move all the time. Otherwise they move only
    around each peak of demand.
    """
    count, buses, generators = study.snapshot_count, study.buses.sizes["bus"], study.generators
    if count <= tuning.DAY_SNAPSHOTS or count * buses <= tuning.SMALL_SIZE:
        return False
    if not study.max_new.size and buses <= tuning.FEW_BUSES:
        return False
    demand = study.series(study.buses["demand_mw"]).sum(axis=1)
    is_high = demand > demand.mean()
    return bool(
        generators["cost"].any()
        or is_curved(generators).any()
        or varies_within_a_future(study, generators["max_pu"]).any()
        or (is_high[1:] & ~is_high[:-1]).sum() > tuning.MOST_PEAKS * max(1, len(study.futures))
    )


def _has_fixed_sizes(study: Study) -> bool:
    return all(size_data(study, name)[0].equals(size_data(study, name)[1]) for name in SIZES)


def method_of(settings: SearchSettings, scouts: list[str]) -> Method:
    algorithm, is_bbha = settings.algorithm, settings.algorithm.name == "bbha"
    return Method(
        tuple(scouts),
        has_bees=algorithm.name in ("bbha", "paper", "bees"),
        merges=is_bbha and algorithm.segments,
        screening=is_bbha and algorithm.screening,
        aiming=is_bbha and algorithm.aiming,
        flies=not is_bbha or algorithm.worker_bees,
        loose_cuts=algorithm.loose_cuts,
        leaving_sites=algorithm.leaving_sites,
        seed=settings.seed,
        gap=max(settings.gap, SMALLEST_GAP),
        max_iterations=settings.max_iterations,
        **settings.bees.model_dump(),
        **settings.cluster.model_dump(),
    )
