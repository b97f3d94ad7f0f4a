"""What a stage's buses.csv means for demand that the network gives as a series in MW."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from tesp_linopy import bundled
from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.files import find_tables
from tesp_linopy.inputs.tables.names import bus_positions, some
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.study import Study


class SeriesInMw:
    """The series of a network's demand.csv. Unlike factors, they do not follow demand_mw.

    `named` are files beside the network that are no part of it.
    """

    def __init__(self, network: str, named: Sequence[str], reader: Reader) -> None:
        self._reader, self._names, self._stated = reader, set[str](), dict[str, float]()
        files = find_tables(bundled.locate(network), named, reader)[0]
        self._schema = schema.buses_beside(files)
        if schema.DEMAND.title in files:
            series = reader.read(files[schema.DEMAND.title], schema.DEMAND)
            buses = reader.read(files[schema.BUSES.title], self._schema)
            if series is not None and buses is not None:
                self._names = set(series.others)
                stated = buses.numbers("demand_mw").tolist()
                self._stated = dict(zip(buses.columns["bus"], stated, strict=True))

    def grown(self, study: Study, path: str) -> Study:
        """Where this buses.csv changes the demand_mw of a series' buses, that is its new peak."""
        reader = self._reader
        if not self._names or reader.faults or (rows := reader.read(path, self._schema)) is None:
            return study
        names, then = rows.columns["bus"], rows.numbers("demand_mw")
        followers = defaultdict[str, list[int]](list)
        for record, asked in enumerate(rows.columns["demand_series"]):
            if (series := asked or names[record]) in self._names:
                followers[series].append(record)
        at = rows.positions("bus", bus_positions(study.buses["name"].values))
        demand, scaled = study.series(study.buses["demand_mw"]), []
        factors = np.ones(demand.shape[1])
        for series, records in followers.items():
            before = sum(self._stated.get(names[record], np.nan) for record in records)
            wanted, peak = then[records].sum(), demand[:, at[records]].sum(axis=1).max()
            if np.isnan(wanted) or np.isclose(wanted, [before, peak], rtol=1e-12, atol=0).any():
                continue
            if peak > 0 and wanted >= 0:
                factors[at[records]] = wanted / peak
                scaled.append(series)
            else:
                cause = f"the series '{series}' peaks at {peak:g} MW, and cannot be scaled to this"
                rows.fault(records[0], "demand_mw", cause)
        if not scaled:
            return study
        reader.notes.append(
            f"These series are scaled to peak at the demand_mw of {rows.path}: {some(scaled)}."
        )
        grown = study.buses["demand_mw"] * xr.Variable("bus", factors)
        return replace(study, buses=study.buses.assign(demand_mw=grown))
