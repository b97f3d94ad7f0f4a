"""PyPSA's whole units, forced circuits and limits on building, with costs worked by hand."""

import pypsa
import pytest
from conftest import solve
from oracles.pypsa_examples import pypsa_cost

import tesp_linopy as tesp

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
BUNDLE = "Al/St 240/40 4-bundle 380.0"


def town(demand=250.0, **line):
    """Power costs 10 from afar and 90 nearby, so each MW that is brought saves 80."""
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=380)
    n.add("Generator", ["far", "near"], bus=["a", "b"], p_nom=5000, marginal_cost=[10, 90])
    n.add("Load", "town", bus="b", p_set=demand)
    if line:
        usual = {"x": 10, "s_nom": 100, "s_nom_extendable": True, "capital_cost": 5}
        n.add("Line", "line", bus0="a", bus1="b", **usual | line)
    return n


def cost_of(n, **settings):
    """Also checks that the network handed back runs at the cost that was found."""
    result = solve(tesp.load(n, **settings))
    assert result.status == "optimal"
    running = result.summary["cost_details"]["running"]
    assert pypsa_cost(result.to_pypsa()) == pytest.approx(running, rel=1e-6)
    return result.total_cost


@pytest.mark.slow
def test_links_and_transformers_come_whole():
    n, whole = town(), {"capital_cost": 50, "bus0": "a", "bus1": "b"}
    n.add("Link", "dc", p_nom_extendable=True, p_nom_mod=100, **whole)
    assert cost_of(n) == pytest.approx(200 * 60 + 50 * 90)
    assert list(solve(tesp.load(n)).plan["new_circuits"]) == [2]
    n = town()
    n.add("Transformer", "t", x=0.1, s_nom=100, s_nom_extendable=True, s_nom_mod=100, **whole)
    assert cost_of(n) == pytest.approx(100 * 50 + 200 * 10 + 50 * 90)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("kind", "constant"), [("volume_expansion", 2999 * 10), ("expansion_cost", 1499)]
)
def test_a_limit_on_transmission_counts_what_exists(kind, constant):
    n = town(length=100, carrier="AC")
    limit = {"type": f"transmission_{kind}_limit", "carrier_attribute": "AC", "sense": "<="}
    n.add("GlobalConstraint", "grid", constant=constant, **limit)
    assert cost_of(n) == pytest.approx(500 + 200 * 10 + 50 * 90)
    n.global_constraints["constant"] = 1.0
    with pytest.raises(tesp.InputError, match="GlobalConstraint 'grid' cannot be met"):
        tesp.load(n)


@pytest.mark.slow
def test_limits_on_a_carrier_and_on_energy_are_pypsas():
    n = town(s_nom_extendable=False)
    n.add("Carrier", "sun")
    sun = {"carrier": "sun", "p_nom_extendable": True}
    n.add("Generator", ["roof", "field"], bus=["b", "a"], capital_cost=[30, 2], **sun)
    limit = {"type": "tech_capacity_expansion_limit", "carrier_attribute": "sun", "sense": "<="}
    n.add("GlobalConstraint", "sun", constant=120, **limit)
    n.buses.loc["a", "nom_max_sun"] = 45.0
    n.generators.loc["far", "e_sum_max"], n.generators.loc["near", "e_sum_min"] = 40.0, 85.0
    assert cost_of(n) == pytest.approx(pypsa_cost(n.copy())) == 75 * 30 + 45 * 2 + 400 + 90 * 90


@pytest.mark.slow
def test_the_two_ways_of_a_lossy_link_share_one_size(tmp_path):
    n = town(90)
    ends = {"bus0": ["b", "a"], "bus1": ["a", "b"], "efficiency": 0.9, "p_nom_extendable": True}
    n.add("Link", ["dc", "dc-reversed"], capital_cost=[20, 0], **ends)
    n.links["reversed"] = [float("nan"), True]  # as when only one link was given the attribute
    assert cost_of(n) == pytest.approx(100 * (20 + 10))
    solve(tesp.load(n), output=tmp_path)
    assert list(pypsa.Network(tmp_path / "network.nc").links["p_nom"]) == pytest.approx([100, 100])


def test_only_a_real_floor_forces_a_circuit_and_that_is_said():
    assert cost_of(town(50, s_nom_min=100.00001)) == pytest.approx(500)
    n = town(50, s_nom_min=130)
    assert "Every plan is forced to build these new circuits: line: 1." in tesp.load(n).notes
    with pytest.raises(tesp.InputError, match=r"budget cannot be met.*'line' cost 500"):
        tesp.load(n, candidates={"budget": 499})


def test_rules_that_forced_circuits_break_are_refused_by_name(tmp_path):
    n = town(s_nom_min=200)
    n.add("Bus", "c", v_nom=380)
    forced = {"x": 9, "s_nom": 50, "s_nom_extendable": True, "s_nom_min": [100, 0]}
    n.add("Line", ["ac", "bc"], bus0=["a", "b"], bus1="c", **forced)
    (path := tmp_path / "rules.csv").write_text(
        "rule,kind,from_bus,to_bus\n"
        "ring,together,a,c\nring,together,b,c\npass,at_most_one,a,b\npass,at_most_one,b,c\n"
    )
    with pytest.raises(tesp.InputError, match="rule 'pass' with rule 'ring' cannot be met"):
        tesp.load(n, candidates={"rules": path})


@pytest.mark.slow
def test_a_circuit_has_the_size_that_is_given_or_that_of_its_type():
    assert cost_of(town(x=10), candidates={"circuit_mw": 400}) == pytest.approx(400 * 5 + 2500)
    n = town(type=BUNDLE, length=50, num_parallel=0, s_nom=0, capital_cost=1)
    assert cost_of(n) == pytest.approx(3**0.5 * 2.58 * 380 + 2500)
    n.lines["s_nom_extendable"] = False
    assert cost_of(n) == pytest.approx(250 * 90)


def test_a_profile_shares_out_the_networks_own_weighting(tmp_path):
    n = town(100, s_nom_extendable=False)
    n.snapshot_weightings.loc[:, :] = 8760.0
    (path := tmp_path / "day.csv").write_text("time,factor\n00:00,1\n12:00,0.5\n")
    assert cost_of(n, scenario={"profile": path}) == pytest.approx(75 * 10 * 8760)
    with pytest.raises(tesp.InputError, match=r"weights make 48 h.*makes 8760 h"):
        tesp.load(n, scenario={"profile": path, "weights": [2]})
