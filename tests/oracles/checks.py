"""What any result must satisfy."""

import numpy as np
import pytest


def assert_optimal(result, optimum):
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(optimum, rel=1e-4, abs=1e-4)
    assert result.lower_bound <= optimum + 1e-9 * abs(optimum) + 1e-6


def assert_physical(solution, grid):
    """Both of Kirchhoff's laws and all limits, from the written solution and the input tables."""
    s, c = solution, grid.corridors
    circuits = c["existing"].to_numpy() + s["new_circuits"].values
    flow, angle = s["flow_mw"].values, s["angle_rad"].values
    across = angle[..., c["from_bus"]] - angle[..., c["to_bus"]]
    assert flow == pytest.approx(100 * circuits * across / c["reactance_pu"].to_numpy(), abs=1e-5)
    assert (np.abs(flow) <= circuits * c["limit_mw"].to_numpy() + 1e-5).all()
    net = s["curtailed_mw"].values - grid.days[..., None] * grid.buses["demand_mw"].to_numpy()
    np.add.at(net, (..., c["to_bus"]), flow)
    np.add.at(net, (..., c["from_bus"]), -flow)
    at = s["generator_bus"].values.astype(int)
    np.add.at(net, (..., at), s["dispatch_mw"].values)
    assert (s["dispatch_mw"].values <= grid.buses["generation_mw"].to_numpy()[at] + 1e-5).all()
    if "store" in s.dims:
        charged = s["charge_mw"] - s["discharge_mw"]
        np.add.at(net, (..., s["store_bus"].values.astype(int)), -charged.values)
        level = s["level_mwh"]
        assert abs(level - level.roll(snapshot=1) - charged * s["hours"]).max() < 1e-5
        assert ((level > -1e-5) & (level < s["energy_mwh"] + 1e-5)).all()
    assert np.abs(net).max() < 1e-5


def assert_obeys(result, n, shed_cost, battery=None):
    """A solution against its PyPSA network: both laws, all limits, the levels and the cost.

    `battery` holds the settings of the new storage. The network must have no transformers, set
    points or standing losses on a level that is given.
    """
    s, near = result.solution.isel(day=0), {"abs": 1e-4}
    hours, weight = (n.snapshot_weightings[key].to_numpy() for key in ("stores", "objective"))
    net, cost = s["curtailed_mw"].to_pandas(), weight @ s["curtailed_mw"].values.sum(1) * shed_cost
    demand = 0 * net

    def series(kind, key, name):
        return n.get_switchable_as_dense(kind, key)[name].to_numpy()

    def sized(row, key, size):
        low, high = (row[f"{key}_{end}"] for end in ("min", "max"))
        if not row[f"{key}_extendable"]:
            low = high = row[key]
        assert low - 1e-6 <= size <= high + 1e-6
        return size * row.capital_cost * row[f"{key}_extendable"]

    def within(values, lower, upper):
        assert (values >= lower - 1e-4).all() and (values <= upper + 1e-4).all()

    for name, load in n.loads.iterrows():
        demand[load.bus] += series("Load", "p_set", name)
    within(net.to_numpy(), 0, demand.to_numpy())
    for name, line in n.lines.iterrows():
        flow, new = (s[key].sel(corridor=name).values for key in ("flow_mw", "new_circuits"))
        across = s["angle_rad"].sel(bus=line.bus0).values - s["angle_rad"].sel(bus=line.bus1).values
        susceptance = (1 + new) * n.buses.v_nom[line.bus0] ** 2 / line.x
        assert flow == pytest.approx(susceptance * across, **near)
        within(np.abs(flow), 0, (1 + new) * line.s_nom * line.s_max_pu)
        net[line.bus0] -= flow
        net[line.bus1] += flow
        cost += new * line.s_nom * line.capital_cost
    emitted = 0.0
    for kind, dim, key in (
        ("Generator", "generator", "dispatch_mw"),
        ("Link", "link", "link_flow_mw"),
    ):
        limits = [n.get_switchable_as_dense(kind, f"p_{end}_pu") for end in ("min", "max")]
        for name, row in n.c[kind].static.iterrows():
            power, size = (s[k].sel({dim: name}).values for k in (key, f"{dim}_size_mw"))
            within(power, *(limit[name].to_numpy() * size for limit in limits))
            cost += sized(row, "p_nom", size) + weight @ power * row.marginal_cost
            if kind == "Link":
                net[row.bus0] -= power
                net[row.bus1] += power * row.efficiency
            else:
                net[row.bus] += power
                rate = n.carriers.co2_emissions.get(row.carrier, 0)
                emitted += n.snapshot_weightings["generators"].to_numpy() @ power * rate
    assert (emitted <= n.global_constraints.constant * (1 + 1e-7)).all()
    for name in s["store"].values if "store" in s.dims else ():
        own = s.sel(store=name)
        level, charge, discharge, overflow, energy, power = (
            own[key].values
            for key in "level_mwh charge_mw discharge_mw overflow_mw energy_mwh power_mw".split()
        )
        before, inflow, kept = np.roll(level, 1), 0, 1
        if name in n.stores.index:
            into = out = 1
            cost += sized(n.stores.loc[name], "e_nom", energy)
        elif name in n.storage_units.index:
            row, inflow = n.storage_units.loc[name], series("StorageUnit", "inflow", name)
            into, out = row.efficiency_store, row.efficiency_dispatch
            kept = (1 - row.standing_loss) ** hours
            before[0] = before[0] if row.cyclic_state_of_charge else row.state_of_charge_initial
            assert energy == pytest.approx(row.max_hours * power, **near)
            within(charge, 0, -row.p_min_pu * power)
            cost += sized(row, "p_nom", power)
        else:
            into = out = battery["efficiency"] ** 0.5
            assert energy >= battery["min_hours"] * power - 1e-4
            cost += energy * battery["cost"] + power * battery["power_cost"]
        gained = hours * (charge * into - discharge / out + inflow - overflow)
        assert level == pytest.approx(before * kept + gained, **near)
        for values, most in (
            (level, energy),
            (charge, power),
            (discharge, power),
            (overflow, inflow),
        ):
            within(values, 0, most)
        net[str(own["store_bus"].values)] += discharge - charge
    assert (net - demand).abs().max(axis=None) < 1e-4
    assert cost == pytest.approx(result.total_cost, rel=1e-7)
