"""The report, as headless Chromium shows it."""

import os
import re
import shutil
import subprocess

import matplotlib.image
import pytest
from conftest import solve
from oracle import random_grid

from tesp_linopy.results.wording import amount

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, grid = tmp_path_factory.mktemp("report"), random_grid(6, days=2)
    for table, columns in ((grid.buses, ["bus"]), (grid.corridors, ["from_bus", "to_bus"])):
        table[columns] = table[columns].map(lambda bus: f"{NAME}{bus}")
    return folder, solve(grid.load(folder), output=folder)


def test_the_report_needs_nothing_else_and_keeps_names_as_text(run):
    page = (run[0] / "report.html").read_text("utf-8")
    assert not re.search(r"<(script|img|link)|https?://|url\(", page)
    assert "&lt;img src=x" in page


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_browser_shows_every_part(run, tmp_path):
    folder, result = run
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking".split()
    flags += "disable-component-update disable-sync dump-dom window-size=1000,2600".split()
    flags += [f"user-data-dir={tmp_path}/profile", f"screenshot={tmp_path}/page.png"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [CHROMIUM, *(f"--{flag}" for flag in flags), (folder / "report.html").as_uri()]
    page = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True).stdout
    sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.S))
    assert f'id="total">{amount(result.total_cost)}<' in page
    assert sections["network"].count('class="new"') == len(result.plan) > 0
    assert sections["network"].count('class="store"') == len(result.storage) > 0
    assert sections["bounds"].count("<polyline") == 2
    assert "<polyline" in sections["levels"] and "<rect" in sections["loading"]
    assert "Building nothing" in sections["costs"] and "Costs more by" in sections["alternatives"]
    assert not re.search(r'"(nan|inf)|[ ,]nan', page)
    pixels = (matplotlib.image.imread(tmp_path / "page.png")[..., :3] * 255).round()
    assert (pixels == (0xD9, 0x5F, 0x02)).all(axis=-1).sum() > 200, "new circuits are drawn"
