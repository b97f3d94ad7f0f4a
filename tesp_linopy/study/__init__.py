"""The planning problem as data."""

from tesp_linopy.study.components import COMPONENTS, join, table
from tesp_linopy.study.problem import BASE_MVA, TABLES, Floats, Ints, Plan, Study, assemble

__all__ = [
    "BASE_MVA",
    "COMPONENTS",
    "TABLES",
    "Floats",
    "Ints",
    "Plan",
    "Study",
    "assemble",
    "join",
    "table",
]
