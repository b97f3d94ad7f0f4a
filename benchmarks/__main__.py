"""Run the sections, and write their tables to tables.md."""

import argparse
import compileall
from pathlib import Path

import tesp_linopy
from benchmarks import (
    futures,
    hard_cases,
    headline,
    long_studies,
    methods,
    models,
    national,
    national_pricing,
    outages,
    plant,
    reading,
    regions,
    sections,
    stages,
    upgrades,
)
from benchmarks.measure import Bench

_MODULES = (
    *(headline, sections, hard_cases, methods, regions, long_studies),
    *(national, national_pricing, plant, upgrades, futures, models, outages, stages, reading),
)
SECTIONS = [section for module in _MODULES for section in module.SECTIONS]


def main() -> None:
    names = [section.__name__ for section in SECTIONS]
    parser = argparse.ArgumentParser(prog="python run.py --benchmark")
    parser.add_argument("--quick", action="store_true", help="a few minutes, to see that all works")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="these sections")
    parser.add_argument("--scigrid", type=Path, help="PyPSA's example network scigrid-de.nc")
    parser.add_argument(
        "--networks",
        type=Path,
        help="holds rts_*.nc, france_*.nc, nigeria_33.nc and pglib_opf_case{500,1354}_*.m",
    )
    parser.add_argument("--folder", type=Path, help="runs that are already there are reused")
    options = parser.parse_args()
    folder = options.folder or Path("outputs", "benchmark_quick" if options.quick else "benchmark")
    folder.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(Path(tesp_linopy.__file__).parent, quiet=1)
    tesp_linopy.solve(
        tesp_linopy.load("46bus"), cluster="inline", gap=0.2
    )  # compiles the tree's LP

    bench, text = Bench(folder, options.quick, options.scigrid, options.networks), ""
    for section in (section for section in SECTIONS if section.__name__ in options.only):
        header, *rows = section(bench)
        lines = (f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
        text += f"## {section.__name__}\n\n{''.join(lines)}\n"
        (folder / "tables.md").write_text(text, encoding="utf-8")
    print(f"\n{text}Written to {folder}. Delete that folder to measure afresh.")


if __name__ == "__main__":
    main()
