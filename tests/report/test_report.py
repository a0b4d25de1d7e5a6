import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, decisions, needs_data, read_csv, tool, write_scores
from scipy import stats

from rlcompare import read_scores

NAMES = ["a_b & 100%", "<b>x</b>", "$x$", "=1+1", "策略"]


def awkward(cli, *words):
    write_scores("t.csv", {name: 3 * i for i, name in enumerate(NAMES)}, 30, env="<i>env</i>")
    return cli("analyze", "t.csv", "out=out", *words)


def figures(out="out"):
    return {path.stem for path in Path(out, "figures").glob("*.pdf") if path.with_suffix(".png").exists()}


def test_the_page_loads_offline_and_names_stay_text_in_it_and_its_figures(cli, tmp_path):
    awkward(cli)
    assert figures() == {"decisions", "scores", "differences", "path"}
    drawn = tool("pdftotext", "out/figures/scores.pdf", "-").stdout
    assert all(name in drawn for name in NAMES[:4])
    flags = "--headless --no-sandbox --disable-gpu --enable-logging=stderr --disable-background-networking --dump-dom"
    browser = tool(
        "chromium",
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--log-net-log={tmp_path / 'net.json'}",
        (tmp_path / "out" / "report.html").as_uri(),
    )
    # The page's own policy makes any attempt to load something an error on the console.
    assert "default-src 'none'" in browser.stdout and "CONSOLE" not in browser.stderr
    assert not re.search(r'"initiator":\s*"(file|null)', (tmp_path / "net.json").read_text())
    assert not re.search(r'(src|href)="(?!data:|#)|<(b>x|i>env|script)', browser.stdout)
    assert all(f">{html.escape(name)}</td>" in browser.stdout for name in NAMES)
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", browser.stdout)
    assert [h for h in headings if h != "Warnings"] == [
        "Figures",
        "Cost",
        "Limits of the method",
        "Methods",
        "To reproduce it",
    ]


def test_names_stay_text_in_latex_markdown_and_csv(cli):
    awkward(cli, "report=false")
    assert not Path("out/report.html").exists()
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{out/decisions}end\end{document}"
    )
    for source in ("out/decisions.tex", "paper.tex"):
        tool("pdflatex", "-halt-on-error", "-interaction=batchmode", source)
        text = tool("pdftotext", Path(source).stem + ".pdf", "-").stdout
        assert all(words in text for words in ("& 100%", "<b>x</b>", "$x$", "=1+1", "U+7B56"))
    markdown = Path("out/decisions.md").read_text()
    assert r"a\_b \& 100%" in markdown and r"\$x\$" in markdown and "<b>" not in markdown
    assert "'=1+1" in {row["agent"] for row in read_csv("out/scores.csv")}
    assert list(read_scores("out/scores.csv")["<i>env</i>"]) == NAMES


def test_groups_join_the_agents_that_were_not_told_apart(cli):
    write_scores("t.csv", {"low": 0, "top": 20, "also low": 0}, 30)
    cli("analyze", "t.csv", "out=out", "report=false")
    assert {rank["agent"]: rank["groups"] for rank in decisions()["ranking"]} == {
        "top": "a",
        "low": "b",
        "also low": "b",
    }


@pytest.mark.parametrize(
    ("controller", "expected"),
    [
        ("controller=fixed controller.margin=1", {"decisions", "scores", "differences"}),
        ("controller=pac controller.score_range=[-5,5]", {"decisions", "scores", "differences", "path"}),
        ("controller=safety controller.baseline_score=0 controller.budget=9 controller.horizon=20", {"scores", "path"}),
    ],
)
def test_each_controller_has_its_figures(cli, controller, expected):
    write_scores("t.csv", {"a": 2, "b": 0}, 20)
    cli("analyze", "t.csv", "out=out", *controller.split())
    assert figures() == expected and "could not be drawn" not in Path("out/report.html").read_text()


def test_an_analysis_of_chosen_agents_has_a_page_that_claims_no_training(cli):
    write_scores("t.csv", {"sac": 2, "ppo": 0, "td3": 1}, 20)
    assert "Report: out/report.html" in cli("analyze", "t.csv", "agents=[sac,ppo]", "out=out")
    page = Path("out/report.html").read_text()
    assert "We compared ppo and sac using" in page and "We trained" not in page


def test_an_unfinished_study_says_so_and_a_failure_in_drawing_costs_no_table(cli, monkeypatch):
    write_scores("t.csv", {"a": 2, "b": 0}, 1)
    cli("analyze", "t.csv", "out=out")
    assert "<b>Unfinished.</b>" in Path("out/report.html").read_text()
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: 1 / 0)
    assert "could not be drawn" in cli("analyze", "t.csv", "out=second") and decisions("second")["pairs"]


def test_a_study_writes_its_page_and_report_rebuilds_it(project, cli):
    project.run("report=true")
    assert "curves" in figures(project.out)
    page, table = ((project.out / name).read_text() for name in ("report.html", "decisions.csv"))
    for name in ("report.html", "decisions.csv", "decisions.json"):
        (project.out / name).unlink()
    cli("report", project.out)
    assert (project.out / "report.html").read_text() == page and (project.out / "decisions.csv").read_text() == table
    shutil.copytree(project.out, "moved/alone")
    cli("report", "moved/alone")
    assert Path("moved/alone/report.html").read_text() == page


@needs_data
def test_a_suite_of_the_three_mujoco_studies(cli, monkeypatch):
    monkeypatch.setattr("rlcompare.report.publish.MOST_PAGES", 1)
    envs = ["hopper", "walker", "halfcheetah"]
    for env in envs:
        cli("analyze", DATA / "mujoco" / env, "controller=adastop_paper", f"out={env}", "report=false")
    Path("scales.csv").write_text("env,low,high\n" + "".join(f"{env},0,1000\n" for env in envs))
    output = cli("report", *envs, "out=out", "normalize=scales.csv")
    # The published files do hold one column twice.
    assert "as high as 0.15" in output and "PPO has the very same scores on hopper and on halfcheetah" in output
    assert figures() == {"iqm", "improvement", "profiles"} and len(decisions()["pairs"]) == 18
    matrix, raw = np.load("out/rliable.npz")["SAC"], json.loads(Path("out/rliable.json").read_text())["SAC"]
    assert matrix == pytest.approx(np.array([raw[env][:5] for env in envs]).T / 1000)
    table = Path("out/decisions.md").read_text()
    assert (
        f"| SAC | 5 | {stats.trim_mean(matrix, 0.25, axis=None):.3f} (" in table and "| SAC | 8 | 0 | 1 | 2 |" in table
    )
    tool("pdflatex", "-halt-on-error", "-interaction=batchmode", "out/decisions.tex")
    cli("report", "out")
    assert Path("out/decisions.md").read_text() == table
