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
