"""Made-up inputs in the shapes of published results, and files that MLflow and Lightning really wrote."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CHECKOUT

from rlcompare import InputError, read_scores

LOGGERS = CHECKOUT / "tests" / "fixtures" / "loggers"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def read(tmp_path):
    def from_files(files, **keys):
        for name, content in files.items():
            path = tmp_path / "in" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(content if isinstance(content, str) else json.dumps(content))
        return read_scores(tmp_path / "in", **keys)

    return from_files


def curve(last, points=4, header="step,reward"):
    return "".join([f"{header}\n", *(f"{1000 * i},{last * i / points}\n" for i in range(1, points + 1))])


def each_run(pattern, content=curve, agents=("sac", "ppo")):
    """Agent number a has the last values 10 + 100 a, 11 + 100 a."""
    runs = ((agent, seed, 10 + 100 * a + seed) for a, agent in enumerate(agents) for seed in (0, 1))
    return {pattern.format(agent=agent, seed=seed): content(last) for agent, seed, last in runs}


USUAL = {"sac": [10, 11], "ppo": [110, 111]}


def test_mlflow_without_its_deleted_and_its_killed_run(cli):
    assert read_scores(LOGGERS / "mlruns") == {
        "CartPole-v1": {"ppo": [445.46, 418.54, 402.82], "dqn": [333.73, 300.32, 300.92]}
    }
    output = cli("analyze", LOGGERS / "mlruns", "report=false")
    assert "it was deleted" in output and "it stopped early" in output


def test_lightning():
    scores = read_scores(LOGGERS / "lightning_logs")["CartPole-v1"]
    assert {agent: [round(score, 2) for score in column] for agent, column in scores.items()} == {
        "ppo": [396.92, 469.02, 435.89],
        "dqn": [343.41, 354.2, 300.33],
    }


@pytest.mark.parametrize(
    "extra",
    [
        {"summary.csv": "Algorithm,Seed,FinalReturn\nSAC,0,9.5\nSAC,1,9.7\nPPO,0,99.1\nPPO,1,99.2\n"},
        each_run("best/{agent}_seed{seed}/progress.csv"),
        each_run("{agent}_seed{seed}/train.csv", lambda last: curve(-last)),
        {"notes.txt": "All went well.", "plot_data.json": {"title": "x"}, "seeds.txt": "0\n1\n"},
    ],
    ids=["a table of the same runs", "copies", "a log of training", "stray files"],
)
def test_one_run_gives_one_score(read, extra):
    name = "progress" if any("best" in path for path in extra) else "eval"
    assert read(each_run(f"{{agent}}_seed{{seed}}/{name}.csv") | extra) == {"": USUAL}


@pytest.mark.parametrize(
    ("pattern", "env"),
    [
        ("{agent}_seed{seed}_20260224-173034_322800.csv", ""),
        ("{agent}-cheetah/{agent}-cheetah_s{seed}/progress.csv", ""),
        ("MiniGrid-Empty-Random-6x6-v0_{agent}_seed{seed}.csv", "MiniGrid-Empty-Random-6x6-v0"),
        ("{agent}_env_Lunar-v2_seed_{seed}.csv", "Lunar-v2"),
    ],
)
def test_names(read, pattern, env):
    agents = ["random", "dqn_random"]
    scores = read(each_run(pattern, agents=agents))[env]
    assert {name.removesuffix("-cheetah"): column for name, column in scores.items()} == dict(
        zip(agents, USUAL.values(), strict=True)
    )


def test_an_agent_may_be_asked_for_with_the_env_in_its_name(read):
    scores = read(each_run("{agent}_Ant-v4_seed{seed}.csv"), agents=["sac_Ant-v4", "ppo"])
    assert scores == {"Ant-v4": {"sac_Ant-v4": [10, 11], "ppo": [110, 111]}}


def test_a_file_for_each_metric_in_a_seeds_folder(read):
    pattern = "{agent}/seed_{seed}/exp_s{seed}__"
    files = each_run(pattern + "Train__mean_reward.csv", lambda last: curve(last, header="step,value"))
    for name in ("Episode_Reward__joint_vel", "Loss__entropy"):
        files |= each_run(f"{pattern}{name}.csv", lambda last: curve(-1, header="step,value"))
    assert read(files) == {"": USUAL}


def test_the_episodes_of_one_evaluation_are_averaged(read):
    files = each_run("{agent}_seed{seed}/eval.csv", lambda last: f"episode,return_mean\n0,{last + 3}\n1,{last - 3}\n")
    files |= each_run("{agent}_seed{seed}/episodes.csv", lambda last: curve(-5, header="env_step,return_mean"))
    assert read(files, metric="return_mean") == {"": USUAL}


def test_settings_that_vary_are_never_pooled(read):
    files = {}
    for number, (rate, seed) in enumerate([(0.1, 7), (0.1, 9), (0.01, 3), (0.01, 4)]):
        files[f"ppo/{number}/config.json"] = {"algo": "ppo", "lr": rate, "seed": seed, "log_dir": f"x/{number}"}
        files[f"ppo/{number}/log.csv"] = curve(number + 1)
    assert read(files) == {"": {"ppo lr=0.1": [1, 2], "ppo lr=0.01": [3, 4]}}


def test_columns_of_settings_name_agents_in_a_table_with_no_seeds(read):
    runs = [(n, flag, 10 * n + run + 100 * flag) for n in (1, 4) for flag in (False, True) for run in range(2)]
    rows = "".join(f"{episode},{last},{n},{flag}\n" for n, flag, last in runs for episode in range(5))
    scores = read({"t.csv": f"episode,G,n_step,semi\n{rows}"}, metric="G")[""]
    assert scores["semi=True n_step=4"] == [140, 141] and len(scores) == 4


def test_a_seed_with_several_settings_in_a_long_table(read):
    rows = "".join(f"sac,{rate},{seed},{rate + seed}\n" for rate in (0.5, 0.25) for seed in (1, 2))
    assert read({"t.csv": f"agent,lr,seed,score\n{rows}"}) == {
        "": {"sac lr=0.5": [1.5, 2.5], "sac lr=0.25": [1.25, 2.25]}
    }


def test_a_quantity_and_its_maximum_are_no_agents(read):
    with pytest.raises(InputError, match="score_column"):
        read({"t.json": [{"game": "Pong", "seed": seed, "HNS": seed / 3, "Max HNS": seed / 2} for seed in range(4)]})


def test_two_experiments_on_the_same_seeds_are_not_pooled(read):
    files = each_run("{agent}_seed{seed}_20260101-100000.csv")
    with pytest.raises(InputError, match="with one seed"):
        read(files | each_run("{agent}_seed{seed}_20260202-100000.csv", lambda last: curve(last + 5)))


def test_a_false_start_gives_way_and_a_killed_run_is_named(cli, read):
    files = each_run("{agent}_seed{seed}_20260202-100000.csv", lambda last: curve(last, 10))
    files |= {"sac_seed0_20260101-100000.csv": curve(1, 2), "ppo_seed2_20260101-100000.csv": curve(7, 2)}
    assert read(files) == {"": USUAL | {"ppo": [110, 111, 7]}}
    assert "1 of the runs of ppo stopped well before the others" in cli("analyze", "in", "report=false")


def test_both_readings_are_shown_with_keys_that_work(read):
    files = each_run("{agent}/xq/seed{seed}.csv", agents=["aa", "bb"])
    files |= each_run("{agent}/zk/seed{seed}.csv", lambda last: curve(last + 0.5), agents=["aa", "bb"])
    files = {name: text.replace("110", "12").replace("111", "13") for name, text in files.items()}
    with pytest.raises(InputError, match="more than one way") as error:
        read(files)
    first, second = (line.partition("'layout=")[2].rstrip("'") for line in str(error.value).splitlines()[1:])
    assert list(read(files, layout=first)) == ["xq", "zk"] and list(read(files, layout=second)) == ["aa", "bb"]


def test_a_layout_with_an_extension_chooses_the_files(read):
    files = each_run("{agent}/maze_s{seed}/x.csv") | each_run("{agent}/maze_s{seed}/x.txt", lambda last: "1\n2\n")
    assert read(files, layout="{agent}/{env}_s{seed}/*.csv") == {"maze": USUAL}


def test_rows_settles_whether_a_list_is_a_curve(read):
    rng = np.random.default_rng(0)
    values = np.round(np.arange(40) + rng.normal(size=40), 2).tolist()
    files = {"a.txt": "\n".join(map(str, values)), "b.txt": "\n".join(str(value + 1) for value in values)}
    with pytest.raises(InputError, match="rows=steps"):
        read(files)
    assert read(files, rows="steps")[""]["a"] == values[-1:] and read(files, rows="runs")[""]["a"] == values


def test_a_broken_log_of_another_agent_stops_nothing(read):
    files = each_run("{agent}/{seed}/log.csv", agents=["sac", "ppo", "td3"])
    files["td3/1/log.csv"] = "step,reward\n1000,1\n2000,crashed\n3000,2\n"
    assert read(files, agents=["sac", "ppo"]) == {"": USUAL}
    with pytest.raises(InputError, match="log.csv, line 3: the score 'crashed'"):
        read(files)


def test_parquet_json_lines_and_gzip(tmp_path, monkeypatch):
    frame = pd.DataFrame({"agent": ["a", "b", "a", "b"], "score": [1.5, 2.5, 3.5, 4.5]})
    monkeypatch.chdir(tmp_path)
    frame.to_parquet("t.parquet")
    frame.to_json("t.jsonl.gz", orient="records", lines=True)
    frame.to_json("t.json")
    frame.to_csv("t.csv.gz")
    for name in ("t.parquet", "t.jsonl.gz", "t.json", "t.csv.gz"):
        assert read_scores(name) == {"": {"a": [1.5, 3.5], "b": [2.5, 4.5]}}
    Path("large.csv.gz").write_bytes(gzip.compress(b"1\n" * 1_000_000))
    monkeypatch.setattr("rlcompare.readers.containers.text.MOST_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to"):
        read_scores("large.csv.gz")


def test_a_second_log_of_a_run_and_a_copy_of_it_are_no_runs(read):
    files = each_run("logs/{agent}/seed_{seed}/log.csv") | {"logs/sac/seed_1 copy/log.csv": curve(11)}
    files |= each_run("logs/{agent}/average.csv", lambda last: curve(5))
    assert read(files) == {"": USUAL}


@pytest.mark.parametrize("title", ["lr", "use_per", "alpha"])
def test_a_column_of_settings_is_never_pooled_whatever_the_seeds(read, title):
    values = ["True", "False"] if title == "use_per" else ["0.1", "0.2"]
    rows = "".join(f"ppo,{values[run // 3]},{700 + 13 * run},{run + 0.5}\n" for run in range(6))
    scores = read({"t.csv": f"algo,{title},seed,final_return\n{rows}"})[""]
    assert scores == {f"ppo {title}={values[0]}": [0.5, 1.5, 2.5], f"ppo {title}={values[1]}": [3.5, 4.5, 5.5]}


@pytest.mark.parametrize(("key", "agents"), [("log_std_init", 2), ("dataset_path", 2), ("log_interval", 1), ("gpu", 1)])
def test_only_settings_that_matter_name_agents(read, key, agents):
    files = {f"{run}/config.json": {"algo": "ppo", "seed": 50 + run, key: run // 2} for run in range(4)}
    assert len(read(files | {f"{run}/log.csv": curve(run + 1) for run in range(4)})[""]) == agents


def test_agents_may_be_named_like_measures(read):
    table = "n-step,entropy,max,Difference\n1,5,2,-4\n7,2,3,5\n3,9,8,-6\n4,1,6,3\n"
    assert list(read({"t.csv": table})[""]) == ["n-step", "entropy", "max"]


def test_a_word_that_only_one_agent_has_is_part_of_its_name(read):
    assert set(read(each_run("{agent}_seed{seed}.csv", agents=["ppo", "ppo_test", "sac"]))[""]) == {
        "ppo",
        "ppo_test",
        "sac",
    }


def test_a_resumed_run_joins_its_first_part(read):
    files = each_run("{agent}/seed{seed}.csv") | {"sac/seed1.csv": curve(3, 2), "sac/seed1_resumed.csv": curve(11, 2)}
    assert read(files) == {"": USUAL}


def test_the_last_checkpoint_counts(read):
    files = each_run("{agent}/seed{seed}/checkpoint_900/eval.json", lambda last: {"mean_reward": -1})
    files |= each_run("{agent}/seed{seed}/checkpoint_1000/eval.json", lambda last: {"mean_reward": last})
    assert read(files) == {"": USUAL}


def test_one_evaluations_last_episode_is_never_the_score(read):
    def episodes(last):
        return [last + 2, last - 2, last + 1, last - 1, last + 3, last - 3]

    with pytest.raises(InputError, match="score=last:6"):
        read(each_run("{agent}/seed{seed}/eval.json", lambda last: {"returns": episodes(last)}))
    files = each_run("{agent}/seed{seed}/eval.json", lambda last: {"mean_reward": last, "returns": episodes(last)})
    assert read(files) == {"": USUAL}


def test_a_curve_whose_rows_spell_their_agent_in_two_ways_is_refused(read):
    rows = [
        f"{agent},{seed},{step},{step + seed}" for agent in ("sac", "ppo") for seed in (0, 1) for step in (10, 20, 30)
    ]
    with pytest.raises(InputError, match="both SAC and sac"):
        read({"t.csv": "\n".join(["agent,seed,step,reward", rows[0].upper(), *rows[1:]])})


def test_a_setting_beside_curves_is_not_pooled_for_one_run_too_many(read):
    runs = [(depth, 10 * depth + run) for depth, count in ((1, 4), (4, 5)) for run in range(count)]
    rows = "".join(f"ppo,{depth},{step},{last + step - 30}\n" for depth, last in runs for step in (10, 20, 30))
    scores = read({"t.csv": f"algo,depth,timesteps,reward\n{rows}"})[""]
    assert scores == {"ppo depth=1": [10, 11, 12, 13], "ppo depth=4": [40, 41, 42, 43, 44]}


def test_a_setting_is_kept_apart_where_agents_wrote_in_turns(read):
    lines = [f"a,{n},{step},{n + run + step}\n" for n in (1, 4) for run in range(3) for step in (10, 20, 30)]
    others = [f"b,9,{step},{run + step}\n" for run in range(6) for step in (5, 40, 45)]
    rows = "".join(first + second for first, second in zip(lines, others, strict=True))
    scores = read({"t.csv": f"algo,n_step,timesteps,reward\n{rows}"})[""]
    assert sorted(scores.values()) == [[31, 32, 33], [34, 35, 36], [45, 46, 47, 48, 49, 50]]
