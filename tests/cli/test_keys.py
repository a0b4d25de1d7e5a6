"""No key is ignored in silence."""

import pytest
from helpers import write_scores

from rlcompare import InputError
from rlcompare.config.composing import compose_spec


@pytest.mark.parametrize(
    ("word", "right"),
    [
        ("alpha=0.01", "controller.alpha"),
        ("+alpha=0.01", "controller.alpha"),
        ("+total_timesteps=5", "'steps'"),
        ("+n_seeds=5", "controller.interims"),
        ("seeds=5", "controller.interims"),
        ("+metrik=success", "'metric'"),
        ("workers=2", "executor.workers"),
        ("algo=sac", "'agents'"),
        ("++episods=3", "'episodes'"),
        ("+controler.alpha=0.01", "'controller'"),
        ("+evaluation.episodes=3", "'episodes'"),
        ("+budget.steps=4", "'steps'"),
        ("+agents.good.lr=1", "lr"),
    ],
)
def test_a_key_that_was_meant_as_a_real_one_is_refused(study, project, word, right):
    with pytest.raises(InputError, match=right):
        study(word)
    assert not project.started()


@pytest.mark.slow
def test_another_tools_name_for_an_argument_gets_ours(project):
    assert "Did you mean 'learning_rate'" in project.run("agents.ppo.lr=0.1", agents="ppo,a2c", status=2)


def test_any_other_key_runs_with_a_warning_unless_something_reads_it(project):
    output = project.run("+note=hello", "+lead=7", "agents.good.mean=${lead}")
    assert "nothing reads the key 'note'" in output and "'lead'" not in output


def test_a_subcommand_names_the_right_key_too(cli):
    write_scores("t.csv", {"a": 1, "b": 0}, 5)
    assert "controller.alpha" in cli("analyze", "t.csv", "+alpha=0.01", status=2)


def test_a_key_that_a_user_added_for_an_interpolation_stays_theirs(study, capsys):
    done = study("+score=7", "agents.good.mean=${score}", "+engine=v8", "+metric=length")
    assert 6 < done.scores().query("agent == 'good'").score.mean() < 8
    assert "score is taken to be a key of your own" in capsys.readouterr().out


def test_a_hint_names_only_a_key_that_would_work(cli, study, project):
    project.add_agent("mine", _target_="toys.toy", learning_rate=1)
    with pytest.raises(InputError, match="Did you mean 'agents.mine.learning_rate'"):
        study("agents.mine.lr=1e-3", agents=["mine", "good"])
    for word in ("agents.good.lr=1e-3", "controller.budget=3"):
        with pytest.raises(InputError, match="no such key") as refusal:
            study(word)
        assert "Did you mean" not in str(refusal.value)
    assert "controller.budget" not in cli("plan", "effect=1", "budget=demo", status=2)


def test_an_agent_that_extends_a_built_in_takes_its_constructors_arguments(project):
    text = "# @package agents.mine\ndefaults: [ppo@_here_, _self_]\nsb3: worlds.Marked\n"
    (project.folder / "agents" / "mine.yaml").write_text(text)
    spec, _ = compose_spec(["agents=[mine,good]", "agents.mine.mark=3", "agents.mine.target_kl=1"], project.folder, {})
    assert {"mark": 3, "target_kl": 1}.items() <= spec.envs[""].design.envs[0].agents["mine"].config.items()
