"""Readings that the user states, and the doubts that stop a guessed one."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv

from rlcompare import InputError, read_scores
from rlcompare.readers.meaning import large_tables

RULES = """\
- files: "new/{agent}/{env}_s{seed}.csv"
  step_column: t
  score_column: gain
- files: "old/run{seed}.json"
  agent: baseline
  env: Maze
  metric: test_return
"""
PPO_AND_SAC = ("ppo", 10), ("sac", 20)
RIGHT = {"Maze": {"x": [13, 23, 33], "y": [14, 24, 34], "baseline": [5, 6]}}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def log(last, titles="step,reward"):
    return "\n".join([titles, *(f"{1000 * i},{last * (i / 9) ** 2:.4f}" for i in range(1, 10))])


@pytest.fixture
def mixed(cli):
    for agent, offset in (("x", 3), ("y", 4)):
        write({f"in/new/{agent}/Maze_s{s}.csv": f"t,loss,gain\n1,9,0\n2,8,{10 * s + offset}\n" for s in (1, 2, 3)})
    write({f"in/old/run{s}.json": f'{{"test_return": [1, 2, {s + 4}], "length": [3, 3, 4]}}' for s in (1, 2)})
    write({"in/notes.csv": "a,b\n1,2\n3,4\n", "rules.yaml": RULES})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_reading_is_obeyed_and_what_it_leaves_out_is_listed(mixed, cli):
    assert read_scores("in", reading="rules.yaml") == RIGHT
    assert read_scores("in", reading="rules.yaml", exclude=["*_s2.csv"])["Maze"]["x"] == [13, 33]
    cli("analyze", "in", "reading=rules.yaml", "out=out", "report=false")
    assert [row["place"] for row in read_csv("out/skipped.csv")] == ["in/notes.csv"]
    assert Path("out/reading.yaml").read_text() == RULES


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("step_column", "step_colum", "line 2: a rule has no key 'step_colum'.*step_column"),
        ("old/run", "older/run", "line 4: older/run{seed}.json matches no file"),
        ("old/run", "../run", "line 4: .* lies outside the folder"),
        ("old/run", "/etc/run", "line 4: .* lies outside the folder"),
        ("baseline", "x", "line 4: this rule gives the run of x with the seed 1, and so does .* line 1"),
        ("baseline", "???", "line 5: agent is still to be filled in"),
        ("baseline", "!!python/name:os.system x", "line 5: a reading is plain data"),
        ("  agent: baseline\n", "", "line 4: nothing names the agent"),
        ("gain", "gains", "line 1: .*gains"),
        ('.json"', ".json", r"line \d+: it is not valid YAML"),
        ("  env: Maze", "  exclude: [run9.json]", "line 4: exclude lists run9.json, which matches nothing"),
    ],
    ids=range(11),
)
def test_a_bad_reading_is_refused_with_its_line(mixed, old, new, cause):
    write({"rules.yaml": RULES.replace(old, new)})
    with pytest.raises(InputError, match=f"rules.yaml, {cause}"):
        read_scores("in", reading="rules.yaml")


def test_a_refusal_leaves_a_draft_that_the_user_completes_in_place(cli):
    for agent, offset in (("x", 3), ("y", 4)):
        write({f"in/{agent}/seed{s}.csv": f"step,foo,bar\n1,9,0\n2,8,{10 * s + offset}\n" for s in (1, 2, 3)})
    words = "analyze", "in", "out=out", "report=false"
    assert "reading=out/reading.yaml" in cli(*words, status=2)
    assert "still to be filled in" in cli(*words, "reading=out/reading.yaml", status=2)
    edited = Path("out/reading.yaml").read_text().replace('"???"', "bar")
    write({"out/reading.yaml": edited})
    cli(*words, status=2)
    cli(*words, "reading=out/reading.yaml")
    assert [float(row["score"]) for row in read_csv("out/scores.csv")] == [13, 23, 33, 14, 24, 34]
    assert Path("out/reading.yaml").read_text() == edited


def runs(pattern, agents=("sac", "ppo"), **keys):
    places = [(agent, seed) for agent in agents for seed in range(3)]
    return {pattern.format(agent, seed): log(50 + 7 * i, **keys) for i, (agent, seed) in enumerate(places)}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (runs("in/{}/seed{}.csv") | {"in/ppo/seed7.csv": log(50)}, "have the same curve"),
        (runs("in/{}/seed{}.csv", ("mean", "ppo")), "mean would be an agent"),
        (runs("in/{}/seed{}.csv") | {f"in/td3/seed{s}.dat": "no numbers" for s in range(9)}, "td3"),
        (runs("in/{}/seed{}.csv") | {"in/sac/seed7.csv": log(50)}, "have the same curve"),
        (runs("in/{}/seed{}.csv", ("Hopper_v4_PPO", "Hopper_v5_PPO")), "their names hold different envs"),
    ],
    ids=range(5),
)
def test_a_doubtful_guess_is_refused(cli, files, cause):
    write(files)
    with pytest.raises(InputError, match=cause):
        read_scores("in")


def with_settings(agent, number, rate, last):
    settings = f"algo: {agent}\nlr: {rate}\nseed: {number % 2}\n"
    return {f"in/{agent}/{number}/config.yaml": settings, f"in/{agent}/{number}/progress.csv": log(last)}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pinned_reading_gives_later_runs_to_the_right_agents(cli):
    for i, (agent, number) in enumerate((agent, number) for agent in ("sac", "ppo") for number in range(4)):
        write(with_settings(agent, number, "1e-3" if number < 2 else "3e-4", 10 + i))
    write({"in/sac/0/progress_old.csv": log(1)})
    cli("analyze", "in", "exclude=[*_old.csv]", "out=out", "report=false")
    write(with_settings("sac", 4, "0.001", 77) | with_settings("td3", 0, "0.001", 88))
    scores = read_scores("in", reading="out/reading.yaml")[""]
    assert scores["sac lr=0.001"] == [10, 11, 77] and scores["td3 lr=0.001"] == [88]
    assert scores["sac lr=0.0003"] == [12, 13] and "*_old.csv" in Path("out/reading.yaml").read_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rule_with_a_fixed_name_takes_no_other_agent_s_runs(cli):
    write(runs("in/2024-01-01/{}/seed{}.csv"))
    write({name: log(i + 1) for i, name in enumerate(runs("in/2024-02-01/{}/seed{}.csv"))})
    cli("analyze", "in", "out=out", "report=false")
    before = read_scores("in")
    write({"in/2024-02-01/td3/seed5.csv": log(900), "in/2024-02-01/sac/seed1_old.csv": log(800)})
    assert read_scores("in", reading="out/reading.yaml") == before


def test_a_key_that_the_pattern_calls_an_agent_is_no_seed(cli):
    write({"in/r.json": '{"Ant": {"sac": [5, 1, 3], "007": [4, 2, 6]}}', "r.yaml": '- files: "r.json/{env}/{agent}"'})
    assert read_scores("in", reading="r.yaml") == {"Ant": {"sac": [5, 1, 3], "007": [4, 2, 6]}}


def test_an_agent_that_never_succeeds_is_read_like_any_other(cli):
    for agent, rate in (("sac", 0.25), ("ppo", 0.0)):
        rows = (f"{step},{rate * step * seed},{seed}" for seed in (1, 2) for step in range(3))
        write({f"in/{agent}/Ant-v5.csv": "\n".join(["step,success,seed", *rows])})
    assert read_scores("in")["Ant-v5"] == {"ppo": [0, 0], "sac": [0.5, 1]}


@pytest.mark.parametrize("lengths", [[100] * 4, [20, 50, 40, 90]])
def test_the_lengths_of_episodes_are_no_steps(cli, lengths):
    for agent, start in (("sac", 0), ("ppo", 10)):
        rows = (f"{i + 1},{start + i},{length},{length < 50}" for i, length in enumerate(lengths))
        write({f"in/{agent}.csv": "\n".join(["episode,reward,steps,arrived", *rows])})
    assert read_scores("in")[""] == {"ppo": [11.5], "sac": [1.5]}


@pytest.mark.parametrize("dates", [["Mar31_09-00-00", "Apr01_08-00-00"], ["31-03-2024", "01-04-2024"]])
def test_runs_that_only_a_date_tells_apart_are_in_its_order(cli, dates):
    write({f"in/{agent}/{date}/progress.csv": log(i + n) for i, date in enumerate(dates) for agent, n in PPO_AND_SAC})
    assert read_scores("in")[""] == {"ppo": [10, 11], "sac": [20, 21]}


def test_a_killed_run_is_named_although_no_run_has_a_curve(cli):
    for (agent, level), seed in itertools.product(PPO_AND_SAC, range(3)):
        files = {
            "config.json": {"name": agent, "seed": seed},
            "run.json": {"status": "INTERRUPTED" if (agent, seed) == ("sac", 2) else "COMPLETED"},
            "metrics.json": {"return": {"steps": [0], "values": [level + seed], "timestamps": []}},
        }
        write({f"in/{level + seed}/{name}": json.dumps(content) for name, content in files.items()})
    output = " ".join(cli("analyze", "in", "report=false").split())
    assert "1 of the runs of sac stopped well before" in output


def episodes(lengths):
    """A log whose returns are 0 but for the last, so that the mean of the last 100 is 3."""
    returns = [0] * (len(lengths) - 1) + [300]
    rows = (f"{step},{i},{each}" for i, (step, each) in enumerate(zip(np.cumsum(lengths), returns, strict=True)))
    return "\n".join(["step,episode,return", *rows])


def test_episodes_of_equal_length_are_averaged_like_any_others(cli):
    write({"in/ppo_seed0.csv": episodes([500] * 120), "in/sac_seed0.csv": episodes(range(400, 521))})
    assert read_scores("in")[""] == {"ppo": [3], "sac": [3]}


def test_a_mean_over_episodes_is_never_compared_with_a_single_value_in_silence(cli):
    write({"in/ppo_seed0.csv": log(7, "step,return"), "in/sac_seed0.csv": episodes(range(400, 521))})
    with pytest.raises(InputError, match="score=last:K"):
        read_scores("in")
    assert read_scores("in", score="last:1")[""] == {"ppo": [7], "sac": [300]}
    write({"r.yaml": '- files: "{agent}_seed{seed}.csv"'})
    with pytest.warns(UserWarning, match="a single value"):
        read_scores("in", reading="r.yaml")


@pytest.mark.parametrize("extra", [{}, {"seed": 0}])
def test_a_records_other_lists_are_no_settings(cli, extra):
    def run(level, seed):
        record = {"episode_rewards": [level + seed + i for i in range(5)], "epsilons": [0.9, 0.7, 0.4, 0.2, 0.1]}
        return record | {key: seed for key in extra}

    write({"in.json": json.dumps({agent: [run(level, seed) for seed in range(3)] for agent, level in PPO_AND_SAC})})
    assert read_scores("in.json")[""] == {"ppo": [12, 13, 14], "sac": [22, 23, 24]}


def test_matrices_of_steps_and_of_returns_for_each_run(cli):
    rng = np.random.default_rng(0)
    returns = {agent: np.arange(300) + level + rng.normal(size=(3, 300)) for agent, level in PPO_AND_SAC}
    for agent, own in returns.items():
        lists = {"step_checkpoints_per_run": [list(range(0, 9000, 1000))] * 3, "all_rewards_per_run": own.tolist()}
        write({f"in/{agent}.json": json.dumps(lists)})
    assert read_scores("in")[""] == {a: pytest.approx(own[:, -100:].mean(axis=1)) for a, own in returns.items()}
    write({"r.yaml": '- files: "{agent}.json/all_rewards_per_run"'})
    assert read_scores("in", reading="r.yaml") == read_scores("in")


def test_folders_of_configs_are_no_envs(cli):
    runs = itertools.product(PPO_AND_SAC, ["cfg1_plain", "cfg2_tuned"], range(2))
    write(
        {f"in/{agent}/{config}/seed{i}.csv": log(level + i + int(config[3]) / 4) for (agent, level), config, i in runs}
    )
    assert list(read_scores("in")[""]) == ["ppo/cfg1_plain", "ppo/cfg2_tuned", "sac/cfg1_plain", "sac/cfg2_tuned"]


def test_a_swept_setting_is_no_step(cli):
    runs = itertools.product(PPO_AND_SAC, [1.5, 2.5], range(3))
    rows = (f"{agent},{reach},{run},{level + reach * run}" for (agent, level), reach, run in runs)
    write({"in.csv": "\n".join(["algorithm,radius,run,final_performance", *rows])})
    scores = read_scores("in.csv")[""]
    assert len(scores) == 4 and scores["ppo radius=1.5"] == [10, 11.5, 13]


def test_a_table_that_sums_up_a_sweep_is_no_run(cli):
    for (agent, level), seed in itertools.product(PPO_AND_SAC, range(2)):
        summary = "tag,config_name,total_timesteps,avg_reward\nx,tiny,900,1\nx,huge,900,2"
        write({f"in/{agent}_seed{seed}/sweep_summary.csv": summary})
        write({f"in/{agent}_seed{seed}/tiny/progress.csv": log(level + seed)})
    assert sorted(own for agents in read_scores("in").values() for own in agents.values()) == [[10, 11], [20, 21]]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"ppo/s0/eval.txt": "AverageEpRet\tEpLen\n500\t9"}, "two kinds would be mixed"),
        ({"ppo/ppo/s5/progress.txt": log(77, "Epoch,AverageEpRet")}, "they may be one"),
    ],
)
def test_runs_that_are_not_alike_stop_the_guess(cli, files, words):
    for (agent, level), seed in itertools.product(PPO_AND_SAC, range(2)):
        write({f"in/{agent}/s{seed}/progress.txt": log(level + seed, "Epoch,AverageEpRet")})
    write({f"in/{name}": text for name, text in files.items()})
    with pytest.raises(InputError, match=words):
        read_scores("in")


def test_a_curve_beside_its_steps_is_never_a_list_of_runs(cli):
    write({"in/a.txt": "".join(f"{1000 * i} {i * i}\n" for i in range(1, 9))})
    with pytest.raises(InputError, match="its first column holds steps"):
        read_scores("in", rows="runs")


def test_a_refusal_suggests_only_keys_that_work(cli):
    for i, agent in enumerate("xy"):
        write({f"in/{agent}/seed{s}.csv": f"step,foo,bar,{agent}only\n1,1,2,3\n2,{s + i},{s + 5},4\n" for s in (1, 2)})
    with pytest.raises(InputError, match="metric=NAME among: (foo, bar|bar, foo)\\.") as refusal:
        read_scores("in")
    assert "only" not in str(refusal.value).partition("metric=NAME")[2]


def test_a_large_table_is_read_as_a_small_one_is(cli, monkeypatch):
    rng = np.random.default_rng(0)
    rows = [
        f"{agent},{env},{seed},{step},{rng.normal(step, 5):.3f}"
        for step in range(0, 300, 10)
        for agent in ("sac", "007")
        for env in ("Ant-v5", "NA")
        for seed in (10, 2, 1)
    ]
    write({"t.csv": "\n".join(["agent,env,seed,step,return", *rows])})
    usual = read_scores("t.csv", score="last:3")
    monkeypatch.setattr(large_tables, "LEAST_BYTES", 0)
    monkeypatch.setattr("rlcompare.readers.meaning.tables.read_sheet", None)
    assert read_scores("t.csv", score="last:3") == usual and len(usual["NA"]["007"]) == 3
