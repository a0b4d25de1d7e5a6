"""Small made-up inputs in the shapes that researchers publish. expected.json has their keys and their right scores."""

import gzip
import json
import random
import re
import string
from pathlib import Path

import pytest
import yaml
from helpers import CHECKOUT, read_csv

from rlcompare import InputError, read_scores

CASES = CHECKOUT / "tests" / "fixtures" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
RIGHT = {name: case for name, case in EXPECTED.items() if case["scores"] is not None}
NAMES = ["alpha", "beta", "sac", "ppo", "reach", "push", "maze", "racer"]
# The titles that people choose. Those that a trainer writes stay, and so does Seed N, which alone says what it is.
TITLES = {
    "unknown-step-column": ["algo", "env_name", "seed", "env_step", "value"],
    "per-run-csv-as-wide": ["time", "speed", "gain"],
    "agent-folder-env-file": ["step", "reward", "seed"],
    "env-spelling-split": ["agent", "env", "seed", "score"],
    "gzip-json": ["task", "method", "seed", "xs", "ys"],
    "json-records": ["iteration", "value", "agent"],
    "seed-columns": ["timestep"],
    "wandb-chart-same-names": ["return"],
    "wandb-table-many-columns": ["algo", "return"],
    "other-env-blocks": ["step", "reward"],
    "summary-as-wide": ["controller", "mean", "std", "delay"],
    "hydra-multirun": ["algo"],
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def flat(table, like=()):
    """`like` are the expected names, which may have an env although there is only one."""
    has_envs = len(table) > 1 or any(" on " in name for name in like)
    names = {(env, agent): f"{agent} on {env}" if has_envs else agent for env in table for agent in table[env]}
    return {name.lower(): [round(score, 2) for score in table[env][agent]] for (env, agent), name in names.items()}


def lowered(scores):
    return {name.lower(): column for name, column in scores.items()}


def by_analyze(cli, paths, keys):
    cli("analyze", *paths, *(f"{key}={value}" for key, value in keys.items()), "report=false", "out=out")
    table = {}
    for row in read_csv("out/scores.csv"):
        table.setdefault(row["env"], {}).setdefault(row["agent"], []).append(float(row["score"]))
    return table


def renamed(name, folder, seed):
    """Writes the case under other names. Returns its files, shuffled, and the function that renames."""
    rng = random.Random(f"{name} {seed}")
    new = {old: "".join(rng.choices(string.ascii_lowercase[6:], k=6)) for old in NAMES + TITLES.get(name, [])}

    def in_its_case(match):
        word = new[match[0].lower()]
        return word.upper() if match[0].isupper() else word.capitalize() if match[0][0].isupper() else word

    def rename(text):
        words = "|".join(sorted(new, key=len, reverse=True))
        return re.sub(rf"(?<![A-Za-z])({words})(?![A-Za-z])", in_its_case, text, flags=re.IGNORECASE)

    def rename_path(path):
        words = "|".join(NAMES)
        return re.sub(rf"(?<![A-Za-z])({words})(?![A-Za-z])", in_its_case, path, flags=re.IGNORECASE)

    files = []
    for source in sorted(path for path in (CASES / name).rglob("*") if path.is_file()):
        target, content = folder / rename_path(str(source.relative_to(CASES / name))), source.read_bytes()
        if source.suffix == ".gz":
            content = gzip.compress(rename(gzip.decompress(content).decode()).encode())
        elif source.suffix in (".csv", ".json", ".txt", ".yml", ".yaml"):
            content = rename(content.decode()).encode()
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
        files.append(target)
    rng.shuffle(files)
    return files, rename


@pytest.mark.parametrize("name", RIGHT)
def test_a_case_gives_its_right_scores(cli, name):
    keys, scores = RIGHT[name]["keys"], lowered(RIGHT[name]["scores"])
    assert flat(read_scores(CASES / name, **keys), scores) == scores
    assert flat(by_analyze(cli, [CASES / name], keys), scores) == scores


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", RIGHT)
def test_under_other_names_and_in_another_order(cli, tmp_path, name, seed):
    files, rename = renamed(name, tmp_path / "in", seed)
    keys = {key: rename(value) for key, value in RIGHT[name]["keys"].items()}
    scores = lowered({rename(agent): column for agent, column in RIGHT[name]["scores"].items()})
    assert flat(read_scores(tmp_path / "in", **keys), scores) == scores
    files = [file for file in files if "aggregated" not in file.name]  # A summary is refused if the user names it.
    assert flat(read_scores(files, **keys), scores) == scores
    if not seed:
        assert flat(by_analyze(cli, files, keys), scores) == scores


@pytest.mark.parametrize("name", RIGHT)
def test_the_written_reading_gives_the_same_scores_without_the_guessers(cli, monkeypatch, name):
    guessed = by_analyze(cli, [CASES / name], RIGHT[name]["keys"])
    written = Path("out/reading.yaml").read_text()
    assert len(re.findall(r"^# .+\n- files:", written, re.MULTILINE)) == len(yaml.safe_load(written)) <= 2
    for guesser in ("_as_guessed", "_guessed_batches", "assign", "recognising.with_hints", "runs.gather"):
        monkeypatch.setattr(f"rlcompare.readers.scores.{guesser}", None)
    assert by_analyze(cli, [CASES / name], {"reading": "out/reading.yaml"}) == guessed
    assert Path("out/reading.yaml").read_text() == written


def test_columns_that_may_be_metrics_are_not_taken_for_agents():
    with pytest.raises(InputError, match="metric=NAME among: coins_collected"):
        read_scores(CASES / "metric-columns-as-agents")


def test_a_summary_is_refused_under_any_titles(cli, tmp_path):
    assert "no single runs" in cli("analyze", CASES / "summary-as-wide", status=2)
    renamed("summary-as-wide", tmp_path / "in", 0)
    with pytest.raises(InputError, match="nothing says that they are runs"):
        read_scores(tmp_path / "in")


@pytest.mark.parametrize(("keys", "file", "last"), [({}, "train", 100), ({"metric": "eval/monitor"}, "eval", 40)])
def test_monitors_of_training_and_evaluation_are_not_merged(cli, keys, file, last):
    folder = CASES / "monitor-train-eval-mixed"
    lines = (folder / "logs" / "alpha" / "0" / f"{file}.monitor.csv").read_text().splitlines()[2:]
    mean = sum(float(line.split(",")[0]) for line in lines[-last:]) / last
    assert read_scores(folder, **keys)["Reach-v1"]["alpha"][0] == pytest.approx(mean)
    output = cli("analyze", folder, *(f"{key}={value}" for key, value in keys.items()), "report=false")
    assert f"{'evaluation' if keys else 'training'} episodes in a row" in output


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("per-run-csv-as-wide", "metric=NAME among: speed, gain"),
        ("other-env-blocks", "more than one way.\nNo key .* ran into this: .*push.csv, line 6"),
    ],
)
def test_without_its_key_a_case_asks_for_it(name, words):
    with pytest.raises(InputError, match=words):
        read_scores(CASES / name)


def test_the_fault_in_an_env_shows_when_that_env_is_asked_for():
    with pytest.raises(InputError, match="push.csv, line 6: this run already has a score for step 0"):
        read_scores(CASES / "other-env-blocks", env="push")


def test_what_was_understood_is_printed_first(cli):
    output = cli("analyze", CASES / "hydra-multirun", "report=false")
    assert output.index("Read 6 runs") < output.index("the last value of eval/mean_reward") < output.index("Decisions")
    assert "Agents: Hydra's overrides" in output


def test_of_many_columns_the_likely_ones_are_listed_first(tmp_path):
    folder = CASES / "wandb-table-many-columns"
    assert flat(read_scores(folder)) == RIGHT["wandb-table-many-columns"]["scores"]
    (tmp_path / "t.csv").write_text((folder / "export.csv").read_text().replace("cfg.algo", "cfg.kind"))
    with pytest.raises(InputError, match="Its columns are: eval/return, Name, Created, cfg.kind"):
        read_scores(tmp_path / "t.csv")
