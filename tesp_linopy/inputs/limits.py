"""Limits on a study's size, which stop mistakes early."""

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.tables import schema
from tesp_linopy.study import Study


def refuse_if_too_large(study: Study, snapshots: int) -> None:
    buses = study.buses.sizes["bus"]
    components = sum(data["name"].size for data in study.tables()) - study.snapshot_count
    for count, limit, what in (
        (buses, schema.MOST_BUSES, "buses"),
        (snapshots, schema.MOST_SNAPSHOTS, "snapshots"),
        (snapshots * components, schema.MOST_CELLS, "snapshots times components"),
    ):
        if count > limit:
            raise InputError(f"{study.name}: {count:,} {what} are more than the limit of {limit:,}")
