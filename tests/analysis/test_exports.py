"""What qualifies a verdict goes wherever its scores go."""

import shutil
import tempfile
from pathlib import Path

import pandas
import pytest
from helpers import decisions, snapshot, write_scores
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rlcompare
from rlcompare import read_scores
from rlcompare.compat import chdir

CONTROLLERS = [
    "controller=adastop controller.group_size=4 controller.alpha=0.1",
    "controller=adastop controller.baseline=b controller.permutations=500",
    "controller=adastop_paper controller.permutations=500",
    "controller=fixed controller.permutations=500",
    "controller=pac controller.max_runs=10",
    "controller=safety controller.baseline_score=0 controller.budget=9 controller.horizon=12",
    "controller=fdr",
]
KEPT = ("pairs", "best", "finished", "controller", "seed", "warnings", "score", "scores")


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: {})
    monkeypatch.setattr("rlcompare.report.page.overview_page", lambda *_: {})


def essentials(out):
    return {key: decisions(out)[key] for key in KEPT}


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(CONTROLLERS), st.booleans(), st.integers(0, 99), st.integers(2, 12), st.sampled_from([0, 1, 4]))
def test_an_export_read_back_and_a_report_drawn_twice_change_nothing(cli, controller, maximize, seed, runs, gap):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_scores("t.csv", {"=a": gap, "b": 0, "c, d": -gap}, max(runs, 5 * ("fixed" in controller)), seed)
        keys = [*controller.split(), f"controller.maximize={maximize}", f"seed={seed}"]
        cli("analyze", "t.csv", "out=first", *keys)
        files = snapshot("first")
        cli("report", "first")
        assert snapshot("first") == files
        cli("analyze", shutil.copy("first/scores.csv", "mailed.csv"), "out=second")
        assert essentials("second") == essentials("first")


def test_a_mailed_export_of_a_study_keeps_its_direction_and_caveats(project, cli):
    study = ["budget=demo", "controller.maximize=false", "agents.good.trouble=raise", "agents.good.at=[0]"]
    project.run(*study, "failed_score=20", "out=earlier", "controller.alpha=0.1")
    project.run(*study, "failed_score=20")
    table = pandas.read_csv(project.out / "scores.csv")
    table.sample(frac=1, random_state=0).to_csv("mailed.csv", index=False, sep=";")
    output = cli("analyze", "mailed.csv", "out=out")
    assert decisions()["pairs"] == list(map(pytest.approx, project.decisions()["pairs"]))
    assert decisions()["best"] == "bad"
    assert all(words in output for words in ("demo budget", "re-analysis", "Failed runs count", "lower is better"))
    with pytest.warns(UserWarning):
        assert rlcompare.compare(table).best == rlcompare.compare(rlcompare.read_scores("mailed.csv")).best == "bad"


def test_a_report_and_a_moved_root_change_no_state_and_no_verdict(project, cli):
    project.run("out=results/one")
    before = snapshot(project.folder / "results")
    moved = shutil.move(project.folder / "results", "elsewhere")
    shutil.rmtree(Path(moved, "tested"))
    cli("report", Path(moved, "one"))
    after = snapshot(moved)
    assert all(after[name] == before[name] for name in ("one/decisions.csv", "one/scores.csv", "one/design.json"))
    assert not Path(moved, "tested").exists()


def test_a_family_warns_of_a_study_that_is_not_complete(project, cli):
    trouble = ["agents.bad.trouble=raise", "agents.bad.at=[7]", "executor.workers=16"]
    project.run("controller=fixed", *trouble, status=1)
    assert "of its 60 runs" in cli("analyze", shutil.copy(project.out / "scores.csv", "mailed.csv"), "controller=fdr")


@pytest.mark.slow
def test_an_env_and_a_run_count_once_in_a_suite(project, cli):
    for alpha in (0.05, 0.1, 0.15):
        project.run(f"controller.alpha={alpha}", f"out=results/at-{alpha}")
    project.run("env=Acrobot-v1", "out=results/other")
    output = cli("report", project.folder / "results", "out=out")
    assert "Over 2 envs" in output and "2 won" in output and decisions()["runs"] == {"good": 12, "bad": 12}


def test_close_means_are_shown_apart(cli):
    rows = (f"{1000.4 + x},{999.6 + x}\n" for x in (0.01, -0.02, 0.03, -0.01, 0.02, -0.03))
    Path("t.csv").write_text("a,b\n" + "".join(rows))
    assert "1,000.4 against 999.6" in cli("analyze", "t.csv")


def test_agents_that_were_never_compared_share_no_letter(cli):
    write_scores("t.csv", {"a": 9, "b": 20, "base": 0}, 12)
    cli("analyze", "t.csv", "out=out", "controller.baseline=base")
    assert len({rank["groups"] for rank in decisions()["ranking"]}) == 3


@pytest.mark.parametrize("row", ["Total,,30,7,60.1,0.06,0.06,12,,,,,", ",,-,-,-,-,-,-,,,,,"])
def test_a_row_that_was_added_to_an_export_is_no_run(tmp_path, stored, row):
    original = stored(3) / "studies" / "adastop" / "scores.csv"
    (tmp_path / "mailed.csv").write_text(f"{original.read_text()}{row}\n")
    assert dict(read_scores(tmp_path / "mailed.csv")) == dict(read_scores(original))
