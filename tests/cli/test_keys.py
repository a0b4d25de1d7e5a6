"""No key is ignored in silence."""

import pytest
from helpers import write_scores

from rlcompare import InputError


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
