"""From a network in any format, and the settings, to one validated study."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tesp_linopy import bundled
from tesp_linopy.errors import InputError
from tesp_linopy.inputs.limits import refuse_if_too_large
from tesp_linopy.inputs.matpower.case import read_matpower
from tesp_linopy.inputs.new_storage import with_new_storage
from tesp_linopy.inputs.pypsa.network import open_network, read_network, scale_loads
from tesp_linopy.inputs.pypsa.support import quiet_pypsa
from tesp_linopy.inputs.rules import with_planners_rules
from tesp_linopy.inputs.security import with_security
from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.files import is_pypsa_folder
from tesp_linopy.inputs.tables.folder import corridors_of, read_folder
from tesp_linopy.inputs.tables.names import bus_positions
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.scenario import read_days
from tesp_linopy.inputs.tables.text import missing
from tesp_linopy.inputs.tables.workbook import is_workbook
from tesp_linopy.settings import Candidates, CaseSettings
from tesp_linopy.study import Study, join
from tesp_linopy.study.rules import whole_links


@dataclass(frozen=True, eq=False)
class Case:
    """A network with its scenario, costs and candidates, checked and ready to plan."""

    _study: Study = field(repr=False)
    _settings: CaseSettings = field(repr=False)
    _network: Any = field(repr=False)
    """The user's PyPSA network, if there was one."""
    _source: str | None = field(repr=False)
    name: str
    notes: tuple[str, ...]
    """What was assumed or knowingly ignored while reading."""


def load_case(network: Any, settings: CaseSettings) -> Case:
    reader = Reader(settings.tables)
    study, original = None, None
    source = os.fspath(network) if isinstance(network, str | os.PathLike) else None
    with reader.collecting():
        try:
            study, original = _read_network(network, settings, reader)
        except OSError as error:
            raise InputError(f"{network}: cannot be read: {error.strerror}") from None
    if study is None:
        raise InputError(*dict.fromkeys(reader.faults))
    refuse_if_too_large(study, study.snapshot_count)

    with reader.collecting():
        study = _with_scenario(study, original, settings, reader)
    is_matpower = source is not None and source.lower().endswith(".m")
    study = _with_candidates(study, original, is_matpower, settings.candidates, reader)
    study = with_planners_rules(study, settings.candidates, reader)
    stands_by = settings.security.kind != "none" and settings.security.storage_hours > 0
    study = with_new_storage(study, settings.storage, stands_by, reader)
    study = with_security(study, settings.security, reader)
    reader.raise_faults()

    shedding = settings.curtailment
    study = replace(
        study,
        curtailment_cost=shedding.cost,
        spill_cost=shedding.cost if shedding.spill_cost is None else shedding.spill_cost,
    )
    return Case(study, settings, original, source, study.name, tuple(dict.fromkeys(reader.notes)))


def _with_scenario(study: Study, original: Any, settings: CaseSettings, reader: Reader) -> Study:
    scenario = settings.scenario
    has_series = original is None and study.snapshot_count > 1  # these took their weight already
    if scenario.weights is not None and not (scenario.profile or has_series or reader.faults):
        raise InputError("scenario: weights needs a profile, or tables with series")
    days = read_days(study, scenario, reader, has_weightings=original is not None)
    if days is None:
        return study
    scaled = days.scale(study)
    if original is None:
        return scaled
    # Losses and initial levels depend on the snapshots, so the network is changed and read again.
    scale_loads(original, days)
    study = read_network(original, study.name, settings, reader)
    return replace(
        study, snapshots=scaled.snapshots, days=days.names, day_weights=scaled.day_weights
    )


def _with_candidates(
    study: Study, original: Any, is_matpower: bool, candidates: Candidates, reader: Reader
) -> Study:
    keys = ("cost_per_mw_km", "cost_per_mw", "max_new", "circuit_mw")
    given = [f"candidates.{key}" for key in keys if getattr(candidates, key) is not None]
    if is_matpower and given and candidates.lines != "all":
        reader.faults.append(f"{given[0]}: with a MATPOWER case, this needs candidates=all")
    elif original is None and not is_matpower and (given or candidates.lines == "all"):
        reader.faults.append(
            f"{given[0] if given else 'candidates=all'}: this is for PyPSA and MATPOWER networks; "
            f"{study.name} lists its own candidates, with max_new and cost"
        )
    corridors = study.corridors
    if candidates.lines == "none":
        corridors = corridors.assign(max_new=corridors["max_new"] * whole_links(corridors))
    elif (
        (original is not None or is_matpower)
        and corridors["name"].size
        and not (study.max_new.any() or candidates.file)
    ):
        reader.notes.append("No line can get new circuits. See candidates=all and candidates.file.")
    if candidates.file and (rows := reader.read(candidates.file, schema.CANDIDATES)):
        inactive = () if original is None else original.c["Line"].static.index.unique("name")
        buses = bus_positions(study.buses["name"].values)
        new = corridors_of(rows, buses, [*corridors["name"].values, *inactive])
        corridors = join("corridor", corridors, new)
    return replace(study, corridors=corridors)


def _read_network(network: Any, settings: CaseSettings, reader: Reader) -> tuple[Study | None, Any]:
    if not isinstance(network, str | os.PathLike):
        if not hasattr(network, "snapshot_weightings"):
            raise InputError(
                f"network: give a path or a pypsa.Network, not {type(network).__name__}"
            )
        n = copy_network(network)
        return read_network(n, n.name or "network", settings, reader), n
    path = bundled.locate(os.fspath(network))
    if not path.exists():
        raise missing(path)
    if is_workbook(path):
        return read_folder(path, settings, reader), None
    if path.is_dir():
        if not is_pypsa_folder(path):
            return read_folder(path, settings, reader), None
    elif path.suffix.lower() == ".m":
        return read_matpower(path, settings, reader), None
    elif path.suffix.lower() not in (".nc", ".h5"):
        raise InputError(
            f"{path}: a network is a folder of tables, an .xlsx workbook, a PyPSA .nc file "
            "or a MATPOWER .m file"
        )
    n = open_network(path, settings, reader)
    return read_network(n, str(path), settings, reader), n


def copy_network(n: Any) -> Any:
    """PyPSA refuses to copy a network that holds a solved model, so that is set aside."""
    model = n._model
    n._model = None
    try:
        with quiet_pypsa():
            return n.copy()
    finally:
        n._model = model


def is_bundled(network: Any) -> bool:
    """Whether this names a bundled case, and no file of the user's."""
    return (
        isinstance(network, str)
        and network in bundled.presets("case")
        and not Path(network).exists()
    )
