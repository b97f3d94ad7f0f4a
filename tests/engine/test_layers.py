"""The engine stands alone. import-linter holds the other layers apart."""

import subprocess
import sys

from conftest import ENVIRONMENT

LOAD_ALL = """
import importlib, pkgutil, sys, tesp_linopy.engine as engine
for module in pkgutil.walk_packages(engine.__path__, "tesp_linopy.engine."):
    importlib.import_module(module.name)
print(*sys.modules)
"""


def test_importing_all_of_the_engine_loads_nothing_of_the_grid():
    done = subprocess.run(
        [sys.executable, "-c", LOAD_ALL], env=ENVIRONMENT, capture_output=True, text=True
    )
    loaded = done.stdout.split()
    assert "tesp_linopy.engine.scouts.scip" in loaded, done.stderr
    own = {name.split(".")[1] for name in loaded if name.startswith("tesp_linopy.")}
    assert own == {"engine", "lp", "cluster", "arrays", "clock", "errors", "pace", "startup"}
    assert not {"linopy", "xarray", "pypsa", "hydra", "pydantic"} & set(loaded)
