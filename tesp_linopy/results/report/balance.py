"""The whole network's supply and demand, step by step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from tesp_linopy.results.report.timeline import over_time
from tesp_linopy.study import Floats

_MOST_CARRIERS = 12
_MOST_KINDS_OF_STORAGE = 4
_NOISE_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Balance:
    """In MW, by step. Generation, storage and `shed`, less `spilled` and `lost`, meet demand."""

    demand: Floats
    generation: dict[str, Floats]
    """By carrier, with the steadiest first."""
    storage: dict[str, Floats]
    """Output less intake, by carrier."""
    shed: Floats
    spilled: Floats
    lost: Floats
    """The losses in links."""
    free: Floats | None
    """The available free generation, such as wind. None if there is none, or it is not stored."""
    unused: Floats | None
    free_carriers: list[str]

    @classmethod
    def of(cls, solution: xr.Dataset) -> "Balance":
        demand, shed, spilled = (
            over_time(solution[f"{key}_mw"]).sum(axis=1, dtype=float)
            for key in ("demand", "curtailed", "spilled")
        )
        generation: dict[str, Floats] = {}
        storage: dict[str, Floats] = {}
        free, unused, free_carriers = None, None, []
        if "generator" in solution.dims:
            dispatch = over_time(solution["dispatch_mw"]).astype(float, copy=False)
            carriers, signs = _carriers_and_signs(solution, "generator")
            labels = np.where(carriers == "", "other" if any(carriers) else "generation", carriers)
            generation = _grouped(dispatch, labels, signs, _MOST_CARRIERS, "other")
            if "unused_mw" in solution:
                is_free = solution["generator_is_free"].values
                unused = over_time(solution["unused_mw"]) @ signs
                free = dispatch @ (signs * is_free) + unused
                free_carriers = sorted(set(carriers[is_free]) - {""})
        if "store" in solution.dims:
            output = over_time(solution["discharge_mw"]) - over_time(solution["charge_mw"])
            carriers, signs = _carriers_and_signs(solution, "store")
            labels = np.array([f"{c.removesuffix('storage')} storage".strip() for c in carriers])
            storage = _grouped(output, labels, signs, _MOST_KINDS_OF_STORAGE, "other storage")
        if free is not None and free.max() < _NOISE_MW:
            free = unused = None  # it could have been built, and was not
        lost = sum((*generation.values(), *storage.values()), shed - spilled - demand)
        lost = np.where((np.abs(lost) > _NOISE_MW) & ("link" in solution.dims), lost, 0)
        return cls(demand, generation, storage, shed, spilled, lost, free, unused, free_carriers)


def _carriers_and_signs(solution: xr.Dataset, dim: str) -> tuple[np.ndarray, Floats]:
    """Each component's carrier and sign, with defaults for results of earlier releases."""
    count = solution.sizes[dim]
    if f"{dim}_carrier" not in solution:
        return np.full(count, "", dtype=object), np.ones(count)
    return solution[f"{dim}_carrier"].to_numpy().astype(object), solution[f"{dim}_sign"].values


def _grouped(
    power: Floats, labels: np.ndarray, signs: Floats, most: int, rest: str
) -> dict[str, Floats]:
    """Power summed by label. Unused labels are dropped, and the least used are joined as `rest`."""
    codes, names = pd.factorize(labels)
    energy = np.bincount(codes, np.abs(power).sum(axis=0) * np.abs(signs))
    ranked = [code for code in np.argsort(-energy, kind="stable") if energy[code] > _NOISE_MW]
    kept = ranked if len(ranked) <= most else ranked[: most - 1]
    members: dict[str, list[int]] = {}
    for code in ranked:
        members.setdefault(str(names[code]) if code in kept else rest, []).append(code)
    sums = {name: power @ (signs * np.isin(codes, own)) for name, own in members.items()}

    def swing(name: str) -> float:
        return float(np.abs(np.diff(sums[name])).sum() / np.abs(sums[name]).sum().clip(_NOISE_MW))

    return {name: sums[name] for name in sorted(sums, key=swing)}
