"""Scaling of a study's power and money, because the solver's tolerances are absolute.

Power is scaled by powers of two, which is exact in floating point.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from tesp_linopy.errors import InputError
from tesp_linopy.model.curves import Parabolas
from tesp_linopy.study import Floats, Study
from tesp_linopy.study.components import Component
from tesp_linopy.study.curves import CURVED, is_quadratic, kinks_of
from tesp_linopy.study.rules import RATES, rates_of
from tesp_linopy.study.sizes import SIZES, size_data

USUAL_MW = 256.0
_EASY_MW = (2.0**4, 2.0**15)  # a study whose largest demand is in this range is not scaled
_EASY_COSTS, _HARD_COSTS = 1e8, 1e11  # the largest cost over the money unit: the aim, and the most
_WIDEST_COSTS = 1e16  # the most that a penalty may be, over the largest real cost
_PENALTY_RATIO = 1e7  # shedding everything costs a master at most this many times the incumbent


def in_solver_units(study: Study, power_unit: float | None = None) -> Study:
    """The study with each attribute scaled by its declared unit. An undeclared one is an error."""
    unit = power_unit or power_unit_of(study)

    def rescaled(kind: Component, data: xr.Dataset) -> xr.Dataset:
        powers = {key: kind.attribute(key).unit.power for key in data}
        scaled = {
            key: data[key] / unit**power for key, power in powers.items() if power and unit != 1
        }
        return data.assign(scaled) if scaled else data

    study = replace(
        study.map_components(rescaled),
        curtailment_cost=study.curtailment_cost * unit,
        spill_cost=study.spill_cost * unit,
        power_unit=unit,
    )
    study = _with_rules_near_one(study)
    return replace(study, budgets=_with_rates_near_one(study), money_unit=_money_unit(study))


def with_milder_penalties(study: Study, cost: float) -> Study:
    """A relaxation with cheaper shedding and spill, for a master that need only prove `cost`.

    Shedding a ten-millionth of all energy still costs that much. A solver's sums include the cost
    of shedding everything, and would otherwise be rounded by more than the gap.
    """
    buses, weight = study.buses, study.snapshots["weight"].values
    energy = weight @ study.series(buses["shed_max_mw"] + buses["spill_max_mw"]).sum(axis=1)
    # A cost near zero says little of what shedding must outweigh.
    most = _PENALTY_RATIO * max(abs(cost), 10 * study.money_unit) / energy if energy else np.inf
    if most >= max(study.curtailment_cost, study.spill_cost):
        return study
    shed, spill = (min(price, most) for price in (study.curtailment_cost, study.spill_cost))
    study = replace(study, curtailment_cost=shed, spill_cost=spill)
    return replace(study, money_unit=min(study.money_unit, _money_unit(study)))


def _power_of_two(value: Floats | float) -> Floats:
    return np.exp2(np.round(np.log2(value)))


def power_unit_of(study: Study) -> float:
    """The MW that the solver sees as 1, from the largest demand, or else from the median size."""
    typical = np.abs(study.buses["demand_mw"].values).max(initial=0)
    if not typical:
        ends = [end.values for name in SIZES for end in size_data(study, name)[:2]]
        sizes = np.concatenate([*ends, study.budgets["limit"].values], axis=None)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        typical = np.median(sizes) if sizes.size else USUAL_MW
    if _EASY_MW[0] <= typical <= _EASY_MW[1]:
        return 1.0
    return float(_power_of_two(typical / USUAL_MW))


def _with_rates_near_one(study: Study) -> xr.Dataset:
    """The budgets with their rates scaled to near 1, as emissions may be in grams or gigatonnes."""
    budgets, keys = study.budgets, ["generator_rate", "store_rate"]
    if not budgets.sizes["budget"]:
        return budgets
    rates = np.abs(np.hstack([budgets[key].values for key in keys]))
    middle = np.sqrt(rates.max(axis=1)) * np.sqrt(np.where(rates > 0, rates, np.inf).min(axis=1))
    unit = xr.Variable("budget", _power_of_two(middle))
    return budgets.assign({key: budgets[key] / unit for key in (*keys, "limit")})


def _with_rules_near_one(study: Study) -> Study:
    """The study with each rule scaled so that its largest rate (of sizes, if any) is near 1."""
    if not study.rules.sizes["rule"]:
        return study
    sizes = np.abs(np.hstack([rates_of(study, name) for name in SIZES])).max(axis=1, initial=0)
    circuits = np.abs(rates_of(study, "circuits")).max(axis=1, initial=0)
    largest = np.select([sizes > 0, circuits > 0], [sizes * study.power_unit, circuits], 1)
    unit = xr.Variable("rule", _power_of_two(largest))
    for name, (kind, key) in RATES.items():
        if key in (data := getattr(study, kind)):
            rates = data[key] / unit * (1 if name == "circuits" else study.power_unit)
            study = replace(study, **{kind: data.assign({key: rates})})
    return replace(study, rules=study.rules.assign(bound=study.rules["bound"] / unit))


def _curve_slopes(study: Study) -> Iterator[Floats]:
    """What a MW more costs at the top of each curve, beyond the linear cost."""
    weight = float(study.snapshots["weight"].mean())
    for dim, kind in CURVED.items():
        yield kinks_of(getattr(study, kind))[1].sum(axis=0) * weight
        if is_quadratic(getattr(study, kind)).any():
            curves = Parabolas.of(study, dim)
            yield (curves.factor * np.maximum(curves.high, -curves.low)).mean(axis=0)


def _money_unit(study: Study) -> float:
    """The money that the solver sees as 1: a low cost per MW, so the user's currency is immaterial.

    Costs far below it are lost in the tolerances, and costs far above it swamp the rest with their
    rounding. If the range is too wide to avoid both, the unit lies in between.
    """
    weight = float(study.snapshots["weight"].mean())
    candidate, stores = study.max_new > 0, study.stores
    rating = study.corridors["rating_mw"].values[candidate]
    carried = np.where(np.isfinite(rating) & (rating > 0), rating.clip(max=_EASY_MW[1]), 100)
    running = (
        *(data["cost"] for data in (study.generators, study.links)),
        *(stores[f"{key}_cost"] for key in ("discharge", "level", "overflow")),
    )
    kinds = [
        study.circuit_cost[candidate] / carried,
        *(np.abs(study.series(cost)).max(axis=0) * weight for cost in running),
        *(data["size_cost"].values for data in (study.generators, study.links, study.corridors)),
        *(stores[key].values for key in ("energy_cost", "power_cost")),
        *_curve_slopes(study),
    ]
    kinds = [np.abs(costs[costs != 0]) for costs in kinds if costs.any()]
    penalty = max(study.curtailment_cost, study.spill_cost) * weight
    if not kinds:
        return penalty or 1.0
    typical, every = [np.median(costs) for costs in kinds], np.concatenate(kinds)
    if penalty > _WIDEST_COSTS * every.max():
        raise InputError(
            f"{study.name}: curtailment.cost or curtailment.spill_cost is over {_WIDEST_COSTS:.0e} "
            "times any other cost, and the solver cannot weigh both. Give them in the same money, "
            "and per the same unit of energy, as the network's costs."
        )
    highest = max(penalty, every.max())
    easy = highest / _EASY_COSTS
    least = np.clip(np.sqrt(easy) * np.sqrt(min(typical)), highest / _HARD_COSTS, easy)
    return float(max(min(*typical, 10 * every.min()), least))
