"""The command line as a Hydra program."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
import yaml
from conftest import ENVIRONMENT, run_command

SWEEP = "-m", "+case=garver", "cluster=inline", "hydra.sweep.dir=sweep"


def shown(cli, *words):
    status, printed = cli(*words, "--cfg", "job")
    assert status == 0, printed
    return yaml.safe_load(printed)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    "start",
    [
        "case: garver\nscenario: long_peak",
        "defaults: [{case: garver}, {scenario: long_peak}]",
        "defaults: [config, {case: garver}, {override scenario: long_peak}, _self_]",
        "defaults: [/config, {/case: garver}, {override /scenario: long_peak}]",
    ],
)
def test_a_study_lives_in_one_file(start, cli, tmp_path):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies" / "north.yaml").write_text(
        start + "\nstorage: {kind: battery, cost: 7, power_cost: '${storage.cost}'}"
    )
    study = "--config-path", "studies", "--config-name", "north"
    plain = (
        "+case=garver scenario=long_peak storage.kind=battery storage.cost=7 storage.power_cost=7"
    )
    assert shown(cli, *study, "--resolve") == shown(cli, *plain.split())
    assert shown(cli, *study)["storage"]["power_cost"] == "${storage.cost}"
    other = shown(cli, *study, "scenario=short_peak", "storage=ideal", "+case=24bus")
    assert "short_peak" in other["scenario"]["profile"] and other["network"] == "bundled:24bus"
    assert [other["storage"][key] for key in ("kind", "cost", "power_cost")] == ["ideal", 7, 0]


def test_a_study_chooses_presets_as_the_command_line_does(cli, tmp_path):
    (tmp_path / "year.yaml").write_text("case: rts\nstorage: ideal\ncurtailment: {cost: 5}")
    plain = shown(cli, "+case=rts", "storage=ideal", "curtailment.cost=5")
    assert shown(cli, "--config-name", "year") == plain


def test_a_run_keeps_what_repeats_it(cli, tmp_path):
    (tmp_path / "mine.yaml").write_text("case: garver\ncluster: inline\nhydra: {run: {dir: run}}")
    assert cli("--config-name", "mine", "candidates.budget=190000")[0] == 0
    first = json.loads((tmp_path / "run" / "summary.json").read_text())
    kept = tmp_path / "run" / ".hydra"
    assert yaml.safe_load((kept / "overrides.yaml").read_text()) == ["candidates.budget=190000"]
    assert "hydra" in yaml.safe_load((kept / "hydra.yaml").read_text())
    assert cli("--config-path", kept, "hydra.run.dir=run", "seed=3")[0] == 0
    again = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert again["settings"] == first["settings"] | {"seed": 3}
    assert "seed: 0" in (tmp_path / "run/earlier/1/.hydra/config.yaml").read_text()


@pytest.mark.parametrize(
    ("text", "words", "said"),
    [
        ("", ["--config-name", "studdy"], "Did you mean 'study'"),
        ("", ["--config-path", "nowhere"], "no folder nowhere"),
        ("storage: {cots: 1}", ["--config-name", "study"], "Did you mean 'storage.cost'"),
        ("scenario: winter", ["--config-name", "study"], "Did you mean 'sgsc_winter'"),
        ("a: [", ["--config-name", "study"], "study.yaml"),
        ("", ["+case=garver", "hydra.nope=1"], "hydra.nope"),
        ("", ["-m", "+case=garver", "gap=interval(0,1)"], "hydra/sweeper=optuna"),
        ("", ["network=none.nc"], "none.nc"),
    ],
)
def test_faults_are_named_and_leave_no_folder(text, words, said, cli, tmp_path):
    (tmp_path / "study.yaml").write_text(text)
    status, printed = cli(*words)
    assert status == 2 and said in printed
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


def test_info_and_parts_of_the_config(cli, tmp_path):
    assert "case/rts" in run_command("+case=rts", "--info", "defaults", cwd=tmp_path).stdout
    assert cli("+case=rts", "--cfg", "job", "--package", "storage.kind") == (0, "battery\n")
    assert "BasicLauncher" in cli("--cfg", "hydra")[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs bash")
def test_bash_completes_presets_and_keys(tmp_path):
    script = """eval "$(python -m tesp_linopy -sc install=bash)"
    for end in scenario=sgsc_w "+case=rts storage.power"; do
        COMP_LINE="python -m tesp_linopy $end"; COMP_POINT=${#COMP_LINE}
        _tesp_linopy; echo "${COMPREPLY[@]}"
    done"""
    path = {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"}
    printed = subprocess.check_output(["bash", "-c", script], cwd=tmp_path, env=ENVIRONMENT | path)
    assert printed.split() == [b"scenario=sgsc_winter", b"storage.power_cost="]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_sweep_in_other_processes_leaves_its_table(launcher, tmp_path):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.split('_')[0]}_launcher")
    words = f"hydra/launcher={launcher}", "+case=garver,garvre,garver_redispatch"
    done = run_command(*SWEEP, *words, cwd=tmp_path)
    runs = pd.read_csv(tmp_path / "sweep" / "sweep.csv")
    assert done.returncode == 2, done.stderr
    assert runs["total_cost"].dropna().tolist() == pytest.approx([200_000, 110_000])
    assert "Did you mean 'garver'" in runs["error"][1]
    assert (tmp_path / "sweep/costs.png").exists() and (tmp_path / "sweep/2/.hydra").exists()


def test_optuna_gets_each_run_s_score(tmp_path):
    words = "hydra/sweeper=optuna", "candidates.budget=interval(100000,150000)"
    if not find_spec("optuna"):
        assert (
            "pip install hydra-optuna-sweeper" in run_command(*SWEEP, words[0], cwd=tmp_path).stderr
        )
        return
    done = run_command(*SWEEP, *words, "hydra.sweeper.n_trials=3", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    best = yaml.safe_load((tmp_path / "sweep" / "optimization_results.yaml").read_text())
    runs = pd.read_csv(tmp_path / "sweep" / "sweep.csv")
    assert len(runs) == 3 and best["best_value"] == pytest.approx(runs["total_cost"].min())
