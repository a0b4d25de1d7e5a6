"""OUT/paper: what its tables say, and that it compiles."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import decisions, tool, write_scores
from scipy import stats

import rlcompare
from rlcompare.report import caveats
from rlcompare.report.latex import latex_text
from rlcompare.report.paper import cells, notes

AGENTS = ["SAC", "TD3", "PPO", "a_b&c%", "Ours (no replay)"]
ENVS = ["Hopper-v5", "Walker2d-v5", "HalfCheetah-v5", "Ant-v5", "Humanoid-v5", "Swimmer-v5", "Reacher-v5"]
ENVS += ["InvertedDoublePendulum-v5"]


def write_curves(agents, envs, runs):
    """Writes t.csv, in which each agent learns to a higher return than the one before, at a higher cost."""
    rng = np.random.default_rng(0)
    with open("t.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["env", "agent", "seed", "step", "return", "cost"])
        for scale, env in zip([3000, 5000, 10000, 4000, 6000, 100, 0.5, 9000], envs, strict=False):
            for level, agent in enumerate(agents):
                for seed in range(runs):
                    height, cost = scale * rng.normal(0.5 + 0.15 * level, 0.1), rng.normal(20 + 5 * level, 2)
                    for step in range(0, 1_000_001, 200_000):
                        writer.writerow([env, agent, seed, step, height * (1 - np.exp(-step / 3e5)), cost])


def compiled(folder, columns=1):
    """Compiles main.tex as its first line says, and returns the PDF's text. No box may be overfull."""
    build = Path(shutil.copytree(folder, f"columns-{columns}"))
    main = (build / "main.tex").read_text()
    (build / "main.tex").write_text(main.replace("[10pt]", "[10pt,twocolumn]") if columns == 2 else main)
    latex = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "main"]
    for command in (latex, ["bibtex", "main"], latex, latex):
        tool(*command, cwd=build)
    log = (build / "main.log").read_text(errors="replace")
    assert not re.findall(r"Overfull.*|.*undefined.*|.*multiply.defined.*|Float too large.*", log)
    return tool("pdftotext", "-layout", build / "main.pdf", "-").stdout


def captions(latex):
    return re.findall(r"^\\caption\{(.*)\}\n\\label\{", latex, re.MULTILINE)


SEVERAL = "score={return:{metric:return},cost:{metric:cost,maximize:false}}"
STUDIES = {
    "one env": (AGENTS[2:], ENVS[:1], ["metric=return"], ["results", "curves"]),
    "suite": (AGENTS, ENVS, ["metric=return", "controller=suite"], ["results", "suite", "curves"]),
    "ablation": (AGENTS, ENVS[:3], ["metric=return", "controller.baseline=SAC"], ["results", "ablation", "curves"]),
    "several scores": (AGENTS[2:], ENVS[:1], [SEVERAL], ["results", "curves", "curves-2"]),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_paper_compiles_in_one_column_and_in_two(cli, monkeypatch, name):
    agents, envs, keys, floats = STUDIES[name]
    monkeypatch.setattr("rlcompare.report.publish.write_pages", lambda *_: "")  # The page takes most of the time.
    write_curves(agents, envs, 12)
    cli("analyze", Path("t.csv").resolve(), "out=out", *keys)
    results, appendix = (Path(f"out/paper/{file}.tex").read_text() for file in ("results", "appendix"))
    assert re.findall(r"\\label\{\w+:out-(.*)\}", results) == floats
    assert len(captions(results)) == len(floats) and results.count(r"\toprule") == results.count(r"\begin{table")
    assert max(len(caption.split()) for caption in captions(results + appendix)) <= 60
    assert str(Path.cwd()) not in results + appendix and "rlcompare analyze t.csv" in appendix
    cited = set(re.findall(r"\\citealp\{(\w+)\}", appendix))
    assert cited == set(re.findall(r"@\w+\{(\w+),", Path("out/paper/references.bib").read_text()))
    for columns in (1, 2):
        text = compiled("out/paper", columns)
        assert re.search("a.b&c%", text) and all(env in text for env in envs)
    fonts = tool("pdffonts", "out/paper/curves.pdf").stdout.splitlines()[2:]
    assert fonts and all("TrueType" in font and font.split()[-5] == "yes" for font in fonts)


def row_of(env, table="results"):
    text = Path("out/paper/results.tex").read_text().partition(rf"\label{{tab:out-{table}}}")[2]
    return next(line for line in text.splitlines() if line.startswith(f"{env} &")).removesuffix(r" \\").split(" & ")[1:]


def test_a_cell_has_scipys_interval_and_only_tested_verdicts_are_marked(cli):
    write_scores("t.csv", {"top": 100, "close": 99.9, "low": 0}, 12, env="Maze")
    cli("analyze", "t.csv", "out=out", "controller=fixed", "report=false", "style.order=[top,close,low]")
    scores = rlcompare.read_scores("t.csv")["Maze"]
    for agent, cell in zip(["top", "close", "low"], row_of("Maze"), strict=True):
        low, high = stats.ttest_1samp(scores[agent], 0).confidence_interval()
        assert cell.replace("$-$", "-").startswith(f"{np.mean(scores[agent]):.2f}")
        assert rf"$\pm$\,{(high - low) / 2:.2f} (12)" in cell
    assert [re.findall(r"\\mathrm\{(\w)\}", cell) for cell in row_of("Maze")] == [["c"], ["c"], []]
    assert not any("textbf" in cell for cell in row_of("Maze"))  # The highest mean is not shown to be the best.


def test_the_ablation_gives_each_difference_from_the_baseline_in_the_direction_of_the_score(cli):
    write_curves(["low", "middle", "high"], ENVS[:2], 12)
    keys = ["metric=cost", "controller=fixed", "controller.baseline=middle", "controller.maximize=false"]
    cli("analyze", "t.csv", "out=out", "report=false", "style.order=[low,middle,high]", *keys)
    costs = rlcompare.read_scores("t.csv", metric="cost")["Hopper-v5"]
    low, high = row_of("Hopper-v5", "ablation")
    assert low.startswith(f"$-${np.mean(costs['middle']) - np.mean(costs['low']):.1f}") and "^{+}" in low
    assert high.startswith(f"{np.mean(costs['high']) - np.mean(costs['middle']):.1f}") and "^{-}" in high
    assert ["textbf" in cell for cell in row_of("Hopper-v5")] == [False, False, False]  # Low never met high.


@pytest.mark.parametrize(
    ("value", "uncertainty", "written"),
    [
        (3456.789, 123.4, "3460"),
        (3456.789, 12.34, "3457"),
        (0.123456, 0.00996, "0.123"),
        (-0.004, 1.5, "0.0"),
        (500.0, 2.4e-12, "500"),
        (1.2361e-9, 2e-11, "1.236e-09"),
    ],
)
def test_a_number_is_rounded_to_two_digits_of_its_uncertainty(value, uncertainty, written):
    assert cells.rounded(value, uncertainty) == written


def test_the_half_widths_are_scipys():
    runs = np.array([*range(2, 40), 1000, 10**6])
    assert [cells.half_width(3, n) for n in runs] == pytest.approx(3 * stats.t.ppf(0.975, runs - 1) / runs**0.5, 1e-4)


def test_every_grave_caveat_has_a_note_that_names_no_key():
    assert notes.FOR_READERS.keys() >= caveats.GRAVE
    assert not [text for text in notes.FOR_READERS.values() if re.search(r"\w=\S", notes.without_advice(text))]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("A − B", "A $-$ B"),
        ("from -3 to x-1", "from $-$3 to x-1"),
        ("$α", r"\$$\alpha$"),
        ("--seed", "-{}-seed"),
        ("a- -b", "a- -b"),
    ],
)
def test_signs_and_dollars_survive_in_latex(text, latex):
    assert latex_text(text) == latex


def test_a_style_changes_only_the_look_and_is_remembered(cli, study, project):
    study(style={"labels": {"good": "Ours & co"}, "order": ["bad"]}, controller={"baseline": "bad"})
    before, results = decisions()["pairs"], Path("out/paper/results.tex")
    assert re.search(r"\{bad \(baseline\)\} & .*Ours \\& co", results.read_text())
    assert str(project.folder) not in Path("out/paper/appendix.tex").read_text()
    cli("report", "out", "style.labels.CartPole=Pole", "style.colors.good=red", "style.width=column")
    assert r"Ours \& co" in results.read_text() and row_of("Pole") and decisions()["pairs"] == before
    assert "Page size:       234 x" in tool("pdfinfo", "out/paper/curves.pdf").stdout  # That is 3.25 inches.
    assert rlcompare.load("out").figure("curves").axes[0].lines[0].get_color() == "red"
    assert "Did you mean good" in cli("report", "out", "style.labels.god=x", status=2).replace("'", "")
    assert "both" in cli("report", "out", "style.labels.bad=Ours & co", status=2)


def test_an_edited_file_of_the_paper_is_kept_and_named(cli):
    write_scores("t.csv", {"a": 0, "b": 5}, 6)
    cli("analyze", "t.csv", "out=out", "report=false")
    Path("out/paper/results.tex").write_text("mine")
    write_scores("t.csv", {"a": 0, "b": 5}, 9)
    output = " ".join(cli("analyze", "t.csv", "out=out", "report=false").split())
    assert "may show earlier results: paper/results.tex" in output
    assert Path("out/paper/results.tex").read_text() == "mine"


@pytest.mark.parametrize(
    "keys",
    [
        ["controller=pac", "controller.tolerance=0.2"],
        ["controller=fdr"],
        ["controller=safety", "controller.baseline_score=1500", "controller.budget=5000", "controller.horizon=30"],
    ],
)
def test_other_controllers_compile_and_a_selection_gets_no_marks(cli, keys):
    write_curves(AGENTS[:3], ENVS[: 2 if "controller=fdr" in keys else 1], 12)
    cli("analyze", "t.csv", "out=out", "report=false", "metric=return", *keys)
    compiled("out/paper")
    assert ("textbf" in "".join(row_of("Hopper-v5"))) == ("controller=fdr" in keys)


def notes_of(out="out"):
    return Path(out, "paper", "results.tex").read_text().replace(r"\allowbreak{}", "")


def test_the_paper_says_what_its_curves_and_its_env_leave_out(study, project):
    project.add_agent("flaky", _target_="toys.toy", mean=20, trouble="raise", at=[1])
    keys = {"controller": {"name": "fixed", "group_size": 4}, "failed_score": 0, "report": True}
    study("env.kwargs.max_episode_steps=20", agents=["good", "flaky"], **keys)
    assert "are not drawn: 1 of 4 for flaky" in notes_of() and "For flaky, 1 run failed" in notes_of()
    assert r"CartPole-v1 was run with max\_episode\_steps=20" in notes_of()
    assert "score is what the agent reports, " in notes_of()  # Neither agent returned a policy.


def test_a_gate_states_its_margin_its_outcome_and_its_own_error_rate(cli):
    write_scores("t.csv", {"base": 10, "same": 10, "broken": 0}, 25, env="Maze")
    keys = ["controller=fixed", "controller.baseline=base", "controller.margin=2", "require=no_worse"]
    cli("analyze", "t.csv", "out=out", "report=false", "style.order=[base,same,broken]", *keys, status=3)
    assert [re.findall(r"\^\{(.*?)\}", cell) for cell in row_of("Maze")] == [[], [r"\geq"], ["-"]]
    assert "The margin is 2. It was not shown that every agent" in notes_of()
    assert "for each comparison" in notes_of() and "by more than the margin" in notes_of()
    assert max(len(caption.split()) for caption in captions(notes_of())) <= 60


@pytest.mark.parametrize("prefix", ["../data", "{}/data"])
def test_the_command_keeps_the_folders_that_name_the_agents(cli, tmp_path, monkeypatch, prefix):
    for folder, level in (("data/ppo", 0), ("data/sac", 5), ("work", 0)):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "scores.csv").write_text("score\n" + "".join(f"{level + i / 7}\n" for i in range(6)))
    monkeypatch.chdir("work")
    inputs = [f"{prefix.format(tmp_path)}/{agent}/scores.csv" for agent in ("ppo", "sac")]
    cli("analyze", *inputs, "out=out", "report=false")
    assert "% rlcompare analyze ppo/scores.csv sac/scores.csv" in Path("out/paper/appendix.tex").read_text()
