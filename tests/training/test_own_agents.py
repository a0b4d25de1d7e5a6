import shutil
import sys

import numpy as np
import pytest
import torch
from helpers import CHECKOUT, read_csv
from rig import evaluate

from agents import reinforce
from rlcompare import InputError, Run
from rlcompare.agents import command
from rlcompare.agents.blame import Blamed
from rlcompare.spec.env import Env

PENDULUM = Env("InvertedPendulum-v5", {}, [])


@pytest.mark.slow
def test_the_examples_run_from_a_copy_and_repeat_exactly(project):
    shutil.copytree(CHECKOUT / "agents", project.folder / "agents", dirs_exist_ok=True)
    design = ["env=InvertedPendulum", "steps=300", "episodes=2", "controller=fixed", "controller.group_size=3"]
    for root in ("one", "two"):
        agents = "random_search,reinforce,cross_entropy"
        project.run(*design, "controller.alpha=0.4", f"root={root}", f"out={root}/out", agents=agents)
    assert project.outcome("one/out") == project.outcome("two/out")
    assert len(read_csv(project.folder / "one/out/scores.csv")) == 9
    assert len(list(project.folder.glob("one/runs/*/*/*/attempt-1/curve.csv"))) == 9
    assert len(list(project.folder.glob("one/runs/*/reinforce-*/*/attempt-1/returns.csv"))) == 3


@pytest.mark.slow
def test_the_torch_example_learns(tmp_path):
    scores = []
    for steps in (0, 6000):
        torch.manual_seed(0)
        scores.append(np.mean(evaluate(PENDULUM, reinforce.train(Run(0, PENDULUM, steps, tmp_path)), 5)))
    assert scores[1] > 1.5 * scores[0]


def python(code, *arguments, **settings):
    return {"command": [sys.executable, "-c", code, "{seed}", *arguments], **settings}


@pytest.mark.parametrize(
    ("settings", "score"),
    [
        (python("print('score: 1'); print('Score = -2.5e1'); print('bye 3')"), -25),
        (python("import sys; print('hello'); print(sys.argv[1]); print()"), 7),
        (python("print('final return 4.5 ok')", score_pattern=r"return (\S+)"), 4.5),
        (python("print('r=[1.5E+03]')", score_pattern=r"r=\[([-+.\de]+)"), 1500),
        (python("print('r=2e-1')", score_pattern=r"r=([\d.]+)"), 0.2),
        (python("print('r=5.0'); print('r=-inf')", score_pattern=r"r=(-?\d+\.\d+)"), float("-inf")),
        (python("import sys; open(sys.argv[2], 'w').write('8\\n')", "{folder}/s.txt", score_file="s.txt"), 8),
        (python("import sys; print(len(sys.argv[2]))", "{text}", text="$(a); `b` *"), 11),
    ],
)
def test_a_command_gives_its_score(tmp_path, settings, score):
    run = Run(7, PENDULUM, 10, tmp_path)
    command.check(run, 1, settings)
    assert command.train(run, 1, settings) == {"": score}


@pytest.mark.parametrize("code", ["print('step: 5 score: 3')", "print('score: 1'); exit(3)", "print('score: 1,5')"])
def test_a_command_without_a_clean_score_fails(tmp_path, code):
    with pytest.raises(Blamed, match="no line like|status 3"):
        command.train(Run(7, PENDULUM, 10, tmp_path), 1, python(code))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"command": "python train.py"}, "list of arguments"),
        ({"command": ["no-such-program", "{seed}"]}, "not found"),
        ({"command": ["{python}", "missing.py", "{seed}"]}, "missing.py"),
        ({"command": ["{python}", "{sed}"]}, "Did you mean 'seed'"),
        ({"command": ["{python}"]}, "no {seed}"),
        (python("", rate=1), "no effect"),
    ],
)
def test_a_bad_command_is_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        command.check(Run(0, PENDULUM, 10, tmp_path), 1, settings)
