"""Seeded PyPSA networks that use every attribute that is modelled."""

import numpy as np
import pypsa

from tesp_linopy.inputs.pypsa.support import quiet_pypsa

LINE_TYPE = "Al/St 240/40 2-bundle 220.0"


def pypsa_cost(n):
    with quiet_pypsa():
        status = n.optimize(include_objective_constant=False, log_to_console=False, io_api="direct")
    assert status == ("ok", "optimal")
    return n.objective


def rich_network(seed, steps=10, mergeable=False):
    """`mergeable` holds steady what would force snapshots apart, so that segments can form."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(random.uniform(low, high))

    def series(low, high):
        return random.uniform(low, high, steps)

    def steady(low, high):
        return between(low, high) if mergeable else series(low, high)

    def once(step, value):
        return np.where(np.arange(steps) == step, value, np.nan)

    with quiet_pypsa():
        n = pypsa.Network()
        n.set_snapshots(range(steps))
        hours = series(0.5, 3)
        n.snapshot_weightings["stores"] = hours
        n.snapshot_weightings["objective"] = hours * steady(1, 3)
        n.snapshot_weightings["generators"] = hours * steady(1, 2)
        n.add("Carrier", ["gas", "coal", "wind"], co2_emissions=[0.2, 0.35, 0])
        n.add("Bus", list("abcd"), v_nom=220)
        n.add("Bus", ["e", "f"], v_nom=380)
        n.add("Bus", ["x", "y", "z"], v_nom=300, carrier="DC")
        n.add("Bus", "fuel", carrier="gas")

        n.add(
            "Line",
            "ab",
            bus0="a",
            bus1="b",
            type=LINE_TYPE,
            length=between(30, 90),
            num_parallel=0.75,
            s_nom=60,
            s_max_pu=series(0.7, 1),
        )
        n.add(
            "Line",
            "bc",
            bus0="b",
            bus1="c",
            x=between(10, 30),
            r=2,
            s_nom=40,
            s_nom_extendable=True,
            s_nom_min=20,
            s_nom_max=120,
            capital_cost=between(5, 40),
            s_max_pu=series(0.6, 1),
        )
        n.add(
            "Line",
            "cd",
            bus0="c",
            bus1="d",
            x=between(10, 30),
            s_nom=80,
            v_ang_max=between(0.7, 1.5),
            num_parallel=2,
        )
        n.add(
            "Line",
            "da",
            bus0="d",
            bus1="a",
            x=between(10, 30),
            s_nom=30,
            s_nom_mod=0,
            s_nom_extendable=True,
            s_nom_max=60,
            overnight_cost=between(2e4, 9e4),
            discount_rate=0.05,
            lifetime=30,
            fom_cost=1,
        )
        n.add("Line", "off", bus0="a", bus1="c", x=1, s_nom=500, active=False)
        n.add("Line", "ef", bus0="e", bus1="f", x=between(20, 60), s_nom=90)
        n.add(
            "Line",
            ["xy", "yz", "zx"],
            bus0=list("xyz"),
            bus1=list("yzx"),
            r=random.uniform(1, 9, 3),
            x=[5, 0, 1],
            s_nom=25,
        )
        n.add(
            "Transformer",
            "ea",
            bus0="e",
            bus1="a",
            x=0.1,
            s_nom=150,
            tap_ratio=between(0.9, 1.1),
            phase_shift=series(-1, 2),
            v_ang_max=6,
        )
        n.add(
            "Transformer",
            "fc",
            bus0="f",
            bus1="c",
            x=0.08,
            b=0.01,
            s_nom=100,
            s_nom_extendable=True,
            capital_cost=between(1, 9),
            s_nom_max=300,
        )
        n.add("Transformer", "fd", bus0="f", bus1="d", type="160 MVA 380/110 kV", tap_position=2)

        for bus in "abcdyz":
            n.add("Load", bus, bus=bus, p_set=series(10, 70))
            n.add("Generator", f"backup {bus}", bus=bus, p_nom=300, marginal_cost=between(200, 300))
        n.add("Load", "rooftops", bus="b", p_set=series(-20, 0))
        n.add("Load", "feed", bus="c", p_set=5, sign=1)
        n.add("Load", "off", bus="c", p_set=999, active=False)
        n.add(
            "Generator",
            "coal",
            bus="e",
            carrier="coal",
            p_nom=150,
            p_min_pu=series(0, 0.15),
            marginal_cost=series(10, 30),
            efficiency=steady(0.3, 0.4),
        )
        n.add(
            "Generator",
            "wind",
            bus="f",
            carrier="wind",
            p_nom=7,
            p_nom_extendable=True,
            p_nom_min=10,
            p_nom_max=250,
            p_max_pu=series(0, 1),
            capital_cost=between(300, 900),
        )
        n.add(
            "Generator",
            "base",
            bus="a",
            p_nom_extendable=True,
            p_min_pu=0.3,
            marginal_cost=60,
            capital_cost=between(800, 3000),
            p_nom_max=40,
        )
        n.add(
            "Generator",
            "given",
            bus="d",
            p_nom_extendable=True,
            p_nom_set=12,
            capital_cost=50,
            marginal_cost=70,
            p_set=once(3, 9),
        )
        n.add("Generator", "sink", bus="a", sign=-1, p_nom=30, marginal_cost=-steady(20, 60))
        n.add("Generator", "trade", bus="x", p_nom=30, p_min_pu=-1, marginal_cost=steady(30, 80))
        n.add("Generator", "off", bus="a", p_nom=999, active=False, committable=True)
        n.add(
            "Link",
            "ax",
            bus0="a",
            bus1="x",
            p_nom=40,
            p_min_pu=-0.8,
            p_max_pu=series(0.5, 1),
            efficiency=steady(0.9, 1),
            marginal_cost=0.3,
        )
        n.add(
            "Link",
            "turbine",
            bus0="fuel",
            bus1="b",
            p_nom_extendable=True,
            efficiency=0.5,
            capital_cost=between(20, 90),
            marginal_cost=series(1, 9),
        )
        n.add("Link", "cy", bus0="c", bus1="y", p_nom=20, p_set=once(1, 5))

        n.add(
            "StorageUnit",
            "hydro",
            bus="d",
            p_nom=25,
            max_hours=4,
            p_min_pu=-series(0, 0.5),
            p_max_pu=series(0.8, 1),
            inflow=series(0, 40),
            spill_cost=series(0, 2),
            state_of_charge_initial=30,
            efficiency_dispatch=steady(0.8, 1),
            standing_loss=series(0, 0.05),
            state_of_charge_set=once(steps - 2, 50),
            marginal_cost=series(0, 3),
            marginal_cost_storage=series(0, 0.1),
        )
        n.add(
            "StorageUnit",
            "battery",
            bus="c",
            p_nom_extendable=True,
            max_hours=3,
            capital_cost=between(100, 400),
            cyclic_state_of_charge=True,
            efficiency_store=steady(0.85, 1),
            efficiency_dispatch=0.95,
            standing_loss=0.02,
            p_nom_max=80,
        )
        n.add(
            "StorageUnit",
            "scheduled",
            bus="b",
            p_nom=10,
            max_hours=9,
            state_of_charge_initial=40,
            carrier="gas",
            p_set=once(2, -3),
            p_dispatch_set=once(4, 2),
            p_store_set=once(5, 1),
        )
        n.add(
            "Store",
            "tank",
            bus="fuel",
            e_nom=3000,
            e_initial=between(800, 2500),
            marginal_cost=steady(5, 20),
        )
        n.add(
            "Store",
            "heat",
            bus="z",
            e_nom_extendable=True,
            e_nom_max=200,
            e_cyclic=True,
            capital_cost=between(10, 60),
            e_min_pu=series(0, 0.2),
            e_max_pu=series(0.8, 1),
            standing_loss=0.03,
            marginal_cost_storage=0.05,
        )
        n.add(
            "Store",
            "inverted",
            bus="y",
            e_nom=30,
            sign=-1,
            e_initial=10,
            e_set=once(steps - 1, 10),
            p_set=once(0, 1),
        )
        n.add("GlobalConstraint", "co2", sense="<=", constant=between(1200, 2200))
    return n


def triangle(**line):
    """Cheap power at a, demand at c, and a weak direct line between them."""
    with quiet_pypsa():
        n = pypsa.Network()
        n.add("Bus", list("abc"), v_nom=220)
        n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=10, s_nom=200, length=10)
        n.add("Line", "ac", bus0="a", bus1="c", **{"x": 10, "s_nom": 50, "length": 20, **line})
        n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=400, marginal_cost=[10, 100])
        n.add("Load", "town", bus="c", p_set=170)
    return n


def windy_network(seed, steps=24, buses=5, tied=True):
    """A ring with wind, solar and fuel, and two lines that may get circuits.

    `tied` adds all that ties hours together: hydro, a hydrogen store on a bus of its own,
    batteries, generators and a link to be sized, and a limit on emissions.
    """
    random, clock = np.random.default_rng(seed), np.arange(steps)
    names = [f"b{bus}" for bus in range(buses)]

    def weather(mean):
        gusts = np.convolve(random.normal(0, 0.6, steps + 3), np.ones(4) / 4, "valid")
        return (mean + gusts).clip(0, 1)

    with quiet_pypsa():
        n = pypsa.Network()
        n.set_snapshots(clock)
        n.snapshot_weightings.loc[:, ["stores", "generators"]] = 2.0
        n.snapshot_weightings["objective"] = 48 / steps
        n.add("Carrier", ["gas", "coal"], co2_emissions=[0.4, 1.0])
        n.add("Bus", names, v_nom=220)
        ends = [*zip(names, names[1:] + names[:1], strict=True), (names[0], names[2])]
        for number, (a, b) in enumerate(ends):
            size = random.uniform(30, 60)
            more = {"s_nom_extendable": True, "s_nom_max": 2.5 * size} if number < 2 else {}
            sizes = {"s_nom": size, "capital_cost": random.uniform(20, 150), **more}
            n.add("Line", f"{a}{b}", bus0=a, bus1=b, x=random.uniform(5, 30), **sizes)
        for bus in names:
            demand = random.uniform(20, 60) * (1 + 0.4 * np.sin(clock / 2 + random.random()))
            n.add("Load", bus, bus=bus, p_set=demand)
            cost = random.uniform(80, 160)
            n.add("Generator", f"gas {bus}", bus=bus, p_nom=90, marginal_cost=cost, carrier="gas")
        n.add("Generator", "coal", bus="b3", p_nom=120, marginal_cost=30, carrier="coal")
        n.add("Generator", "wind", bus="b1", p_nom=300, p_max_pu=weather(0.4))
        if not tied:
            return n
        sized = {"p_nom_extendable": True}
        sun = np.sin(clock / 2).clip(0)
        n.add("Generator", "solar", bus="b4", p_max_pu=sun, capital_cost=500, **sized)
        n.add("Generator", "dear wind", bus="b0", p_max_pu=weather(0.3), capital_cost=9e3, **sized)
        n.add("Link", "dc", bus0="b1", bus1="b4", p_min_pu=-1, capital_cost=400, **sized)
        hydro = {"p_nom": 30, "max_hours": 12, "p_min_pu": 0, "state_of_charge_initial": 100}
        n.add("StorageUnit", "hydro", bus="b2", inflow=20 * weather(0.3), **hydro)
        battery = {"max_hours": 4, "efficiency_store": 0.9, "cyclic_state_of_charge": True}
        for bus, cost in (("b1", 300), ("b3", 5000)):
            own = {"standing_loss": 0.01, "capital_cost": cost, **battery, **sized}
            n.add("StorageUnit", f"battery {bus}", bus=bus, **own)
        for bus, cost in (("b0", 60), ("b2", 4000)):
            tank = f"hydrogen {bus}"
            n.add("Bus", tank, carrier="H2")
            n.add("Store", tank, bus=tank, e_nom_extendable=True, e_cyclic=True, capital_cost=2)
            ways = {"bus0": [bus, tank], "bus1": [tank, bus], "efficiency": [0.7, 0.6]}
            n.add("Link", [f"to {tank}", f"from {tank}"], capital_cost=cost, **ways, **sized)
        n.add("GlobalConstraint", "co2", sense="<=", constant=random.uniform(60, 90) * steps)
    return n


def with_circuits(n, plan):
    """The network with this plan built and no more to build, and what its circuits cost."""
    built, lines = n.copy(), n.lines.index[: len(plan)]
    built.lines.loc[lines, "s_nom"] *= 1 + np.array(plan)
    built.lines.loc[lines, "x"] /= 1 + np.array(plan)
    built.lines["s_nom_extendable"] = False
    return built, float((n.lines.s_nom * n.lines.capital_cost)[lines] @ np.array(plan))
