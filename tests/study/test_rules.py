"""A budget, and routes that exclude each other or go together."""

import numpy as np
import pandas as pd
import pytest
from conftest import Route, solve
from oracles.checks import assert_optimal
from oracles.grids import random_grid

import tesp_linopy as tesp

METHODS = [
    *({"algorithm": name} for name in ("milp", "paper", "benders")),
    {"algorithm": "benders", "scout": "scip"},
]


def write_rules(grid, path, rules):
    rows = [
        grid.corridors.loc[list(members), ["from_bus", "to_bus"]].assign(rule=name, kind=kind)
        for name, (kind, members) in rules.items()
    ]
    pd.concat(rows).to_csv(path, index=False)
    return path


def as_table(grid, plan):
    return grid.corridors[["from_bus", "to_bus"]].assign(new_circuits=plan)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", [0, 3, 5, 6])
def test_the_optimum_is_the_best_plan_that_keeps_the_rules(seed, tmp_path, monkeypatch):
    grid, random = random_grid(seed, steps=3), np.random.default_rng(seed)
    route = Route(("whole", "sizing")[seed % 2], monkeypatch)
    price, free = grid.corridors["cost"].to_numpy(), min(grid.costs, key=grid.costs.get)
    rivals, partners = (random.choice(4, count, replace=False) for count in (2 + seed % 2, 2))
    budget = 0.9 * price @ free
    allowed = {
        plan: cost
        for plan, cost in grid.costs.items()
        if price @ plan <= budget
        and np.count_nonzero(np.take(plan, rivals)) <= 1
        and np.count_nonzero(np.take(plan, partners)) != 1
    }
    assert min(allowed.values()) > grid.optimum
    rules = {"river": ("at_most_one", rivals), "coast": ("Together", partners)}
    path = write_rules(grid, tmp_path / "rules.csv", rules)
    case = grid.load(tmp_path / "grid", candidates={"budget": budget, "rules": path})
    for settings in ({}, METHODS[seed % 4]):
        assert_optimal(route.solve(case, **settings), min(allowed.values()))
    bees = route.solve(case, algorithm="bees", max_iterations=2)
    assert tuple(bees.solution["new_circuits"].values) in allowed
    with pytest.raises(tesp.InputError, match=r"plan: breaks candidates\.budget"):
        route.evaluate(case, as_table(grid, free))


def corridors(folder, rules, **candidates):
    (folder / "buses.csv").write_text("bus,demand_mw,generation_mw\na,0,300\nb,90,0\nc,90,0\n")
    (folder / "corridors.csv").write_text(
        "from_bus,to_bus,existing,max_new,reactance_pu,limit_mw,cost\n"
        "a,b,0,2,0.1,100,10\na,c,0,2,0.1,100,10\nb,c,0,1,0.1,100,30\n"
    )
    (folder / "rules.csv").write_text(f"rule,kind,from_bus,to_bus\n{rules}")
    return tesp.load(folder, candidates={"rules": folder / "rules.csv", **candidates})


@pytest.mark.parametrize(
    ("kind", "cost", "words"),
    [
        ("at most one", 50, "rule 'r': only one of 'a-b', 'a-c' may be built"),
        ("together", 50, "rule 'r': it builds 'a-b' without 'b-c'"),
    ],
)
def test_a_rule_holds_for_any_count_of_circuits(kind, cost, words, tmp_path):
    case = corridors(tmp_path, f"r,{kind},b,a\nr,{kind},{'ab'[kind == 'together']},c\n")
    assert solve(case).total_cost == pytest.approx(cost)
    direct = pd.DataFrame({"from_bus": "a", "to_bus": ["b", "c"], "new_circuits": 1})
    with pytest.raises(tesp.InputError, match=words):
        tesp.evaluate(case, direct)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("r,either,a,b\nr,either,a,c", "row 2, column kind: 'either' is none of at_most_one"),
        ("r,together,a,b\nr,at_most_one,a,c", "row 3, column kind: rule 'r' is together in row 2"),
        ("r,together,a,b\nr,together,b,a", "row 3, column to_bus: this corridor is in rule 'r'"),
        ("r,together,a,b\nr,together,a,d", "row 3, column to_bus: there is no bus 'd'"),
        ("r,together,a,b", "row 2, column rule: 'r' has only this corridor"),
    ],
)
def test_a_faulty_rule_is_named(rules, words, tmp_path):
    with pytest.raises(tesp.InputError, match=f"rules.csv, {words}"):
        corridors(tmp_path, rules)
