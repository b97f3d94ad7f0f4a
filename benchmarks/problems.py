"""The bundled cases that several sections run, and what is known of them."""

import numpy as np
import pandas as pd

from benchmarks.measure import Goal
from tesp_linopy import bundled

Problem = tuple[str, str | None, int]

REFERENCE = pd.read_csv(bundled.NETWORKS / "reference.csv").fillna(
    {"scenario": "", "storage_cost": 2000}
)
WINTER: Problem = ("46bus", "sgsc_winter", 2000)
SUMMER: Problem = ("46bus", "sgsc_summer", 2000)
STATIC: Problem = ("93bus", None, 2000)
DEAR: Problem = ("93bus", "sgsc_winter", 50_000)
COSTLY: Problem = ("93bus", "sgsc_winter", 200_000)


def words_of(problem: Problem) -> list[str]:
    case, scenario, cost = problem
    return [
        f"+case={case}",
        *[f"scenario={scenario}"] * bool(scenario),
        *[f"storage.cost={cost}"] * (cost != 2000),
    ]


def title_of(problem: Problem) -> str:
    return " ".join(
        word.removeprefix("+case=").removeprefix("scenario=") for word in words_of(problem)
    )


def known_cost(problem: Problem) -> float:
    costs = REFERENCE.set_index(["case", "scenario", "storage_cost"])["total_cost"]
    return float(costs[problem[0], problem[1] or "", problem[2]])


def reaching(known: float, aim: float = np.inf) -> Goal:
    return lambda cost, gap: cost <= known + 1 and gap < aim
