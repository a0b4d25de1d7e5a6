"""The plug-in controller of docs/controllers.md, as it stands there."""

import re
import shutil

import pytest
from helpers import CHECKOUT
from scipy.stats import binomtest


@pytest.fixture
def plugged(project):
    section = (CHECKOUT / "docs" / "controllers.md").read_text().partition("## Your own")[2]
    code, config = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    (project.folder / "controller").mkdir()
    (project.folder / "sign_test.py").write_text(code)
    (project.folder / "controller" / "sign.yaml").write_text(config)
    return project


def test_it_runs_a_study_and_the_reports_use_its_words(plugged):
    output = plugged.run("controller=sign", "controller.runs=7", "controller.alpha=0.02", "report=true")
    assert "a sign test on 7 runs per agent" in output and "ignores the size of the wins" in output
    (pair,) = plugged.decisions()["pairs"]
    assert (pair["verdict"], pair["reason"]) == ("better", f"p = {binomtest(7, 7).pvalue:.2g}")
    assert "could not be drawn" not in (plugged.out / "report.html").read_text()
    assert "good is most likely better" in plugged.call("status", "out")
    with (plugged.folder / "sign_test.py").open("a") as source:
        source.write("# edited\n")
    assert "source: stored" in plugged.run("controller=sign", "controller.runs=7", "controller.alpha=0.02", status=2)


def test_an_export_never_has_it_imported_unasked(plugged):
    plugged.run("controller=sign")
    shutil.copy(plugged.out / "scores.csv", plugged.folder / "mailed.csv")
    assert "imports no code" in plugged.call("analyze", "mailed.csv", status=2)
    plugged.call("analyze", "mailed.csv", "controller=sign", "--config-dir", ".", "out=again", "report=false")
    assert plugged.decisions("again")["pairs"] == plugged.decisions()["pairs"]


def test_its_helpers_are_part_of_the_design(plugged):
    code = plugged.folder / "sign_test.py"
    code.write_text("from levels import STRICT\n" + code.read_text())
    (plugged.folder / "levels.py").write_text("STRICT = False\n")
    plugged.run("controller=sign")
    (plugged.folder / "levels.py").write_text("STRICT = True\n")
    assert "source: stored" in plugged.run("controller=sign", status=2)


def test_a_verdict_that_is_none_is_named(plugged):
    code = plugged.folder / "sign_test.py"
    code.write_text(code.read_text().replace('"better" if', '"Better" if'))
    assert "The verdict of SignTest is 'Better'" in plugged.run("controller=sign", status=2)
