"""The docs' examples run, and the package works once it is installed."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import get_args

import pytest
from conftest import ENVIRONMENT, ROOT

from tesp_linopy import settings

DOCS = ROOT / "docs"


EXAMPLES = {
    page.stem: blocks
    for page in sorted(DOCS.glob("*.md"))
    if (blocks := re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.S))
}
"""Blocks that are marked `bash` need a cluster, a plugin or many minutes."""


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, code in EXAMPLES[page]:
        words = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            words, cwd=tmp_path, env={**ENVIRONMENT, "PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


def test_every_key_and_feature_is_documented():
    keys = (DOCS / "configuration.md").read_text("utf-8")
    features = "".join((DOCS / f"{page}.md").read_text("utf-8") for page in ("pypsa", "tables"))
    assert [key for key in settings.known_keys() if f"`{key}`" not in keys] == []
    assert [name for name in get_args(settings.Ignorable) if f"{name}`" not in features] == []


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / (name or page.name)
            assert target.exists(), f"{page.name}: {name}"
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in anchors, f"{page.name}: {name}#{anchor}"


@pytest.mark.slow
def test_the_wheel_works_from_another_folder(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = "import tesp_linopy.__main__ as m; print(m.__file__); m.main(['+case=garver'])"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert "Proven optimal" in done.stdout and "report.html" in done.stdout
