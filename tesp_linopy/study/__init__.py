"""The planning problem as data."""

from tesp_linopy.study.components import ATTRIBUTES, join, table
from tesp_linopy.study.problem import BASE_MVA, TABLES, Floats, Ints, Plan, Study, assemble

__all__ = [
    "ATTRIBUTES",
    "BASE_MVA",
    "TABLES",
    "Floats",
    "Ints",
    "Plan",
    "Study",
    "assemble",
    "join",
    "table",
]
