"""rlcompare replaces or removes only what it wrote, never swaps results for fewer, and contains damage."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import decisions, read_csv, snapshot, write_scores

from rlcompare import InputError


def test_an_analysis_leaves_the_users_figures_and_page_alone(cli):
    write_scores("t.csv", {"a": 5, "b": 0}, 10)
    Path("paper/figures").mkdir(parents=True)
    for name in ("figures/curves.pdf", "report.html"):
        Path("paper", name).write_text("mine")
    theirs = snapshot("paper")
    assert "paper/report.html" in cli("analyze", "t.csv", "out=paper", status=2) and snapshot("paper") == theirs
    for alpha in (0.05, 0.1):
        cli("analyze", "t.csv", "out=paper", "report=false", f"controller.alpha={alpha}")
    assert theirs.items() < snapshot("paper").items()


def test_a_table_that_the_user_edited_is_theirs(cli):
    write_scores("t.csv", {"a": 5, "b": 0}, 10)
    cli("analyze", "t.csv", "out=out", "report=false")
    with open("out/decisions.tex", "a") as table:
        table.write("% my caption\n")
    assert "decisions.tex" in cli("report", "out", status=2) and "my caption" in Path("out/decisions.tex").read_text()


@pytest.mark.parametrize("name", ["scores.csv", "decisions.md", "design.json", "settings.json", "cancelled"])
def test_a_study_refuses_a_clash_before_any_training(study, project, name):
    project.out.mkdir()
    (project.out / name).write_text("agent,score\nmine,1\n")
    before = snapshot(project.out)
    with pytest.raises(InputError, match=name):
        study()
    assert snapshot(project.out) == before and not project.started()


@pytest.mark.parametrize("deleted", ["runs", "runs/*/good-*/*", "runs/*/*/5"])
def test_tables_outlive_their_runs(project, cli, study, monkeypatch, deleted):
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: {})
    study()
    before = project.outcome()
    for folder in filter(Path.is_dir, list(project.folder.glob(f"results/{deleted}"))):
        shutil.rmtree(folder)
    for command in ("report", "status"):
        assert "from its tables" in cli(command, project.out) and project.outcome() == before
    (project.out / "decisions.json").write_text("")
    cli("report", project.out)
    assert project.outcome() == before and len(before[1]) == 12


def test_an_analysis_is_not_swapped_for_one_of_fewer_runs(cli):
    lines = Path(write_scores("t.csv", {"a": 5, "b": 0}, 10)).read_text().splitlines()
    cli("analyze", "t.csv", "out=out", "report=false")
    Path("t.csv").write_text("\n".join(lines[:14]))
    assert "never swapped" in cli("analyze", "t.csv", "out=out", status=2) and len(read_csv("out/scores.csv")) == 20


def test_damaged_tables_and_labels_harm_nothing_else(project, cli, monkeypatch):
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: {})
    project.run()
    before = project.outcome()
    for path in [*project.folder.glob("results/tested/*"), project.out / "decisions.json"]:
        path.write_text("")
    cli("report", project.out)
    assert project.outcome() == before and decisions(project.out)["best"] == "good"
    assert "tested/" in project.run("env=Acrobot-v1", "out=second")


@pytest.mark.parametrize("content", ["", '{"format": 2, "score": 1.0}', "[]"])
def test_a_damaged_score_costs_one_run_and_is_named(project, cli, content):
    project.run("executor.lookahead=0")
    before = project.outcome()
    (path,) = project.folder.glob("results/runs/*/bad-*/2/score.json")
    path.write_text(content)
    assert str(path) in cli("status", project.out) and str(path) in project.run("executor.lookahead=0")
    assert len(project.started()) == 13 and project.outcome() == before and json.loads(path.read_text())["score"]
