"""The manual's commands run, and its links lead somewhere."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import CHECKOUT, decisions, slow, tool
from jupyter_client.manager import start_new_kernel

SHORTER = "steps=256 agents.ppo.n_steps=128 search.budget=5 controller.interims=2 report=false"


@pytest.mark.parametrize("is_shortened", [True, slow(False)])
def test_the_tutorial_leads_from_an_empty_folder_to_a_compiled_table(tmp_path, is_shortened):
    tool("pdflatex", "--version")
    text = (CHECKOUT / "docs" / "tutorial.md").read_text()
    (tmp_path / "agents").mkdir()
    for name, content in re.findall(r"Save this as `(.+?)`.*?```\w+\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    _install, *blocks = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    environ = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for block in blocks:
        if is_shortened and "--config-dir" in block:
            block = f"{block.strip()} {SHORTER if 'search.' in block else SHORTER.replace('search.budget=5', '')}"
        options = {"cwd": tmp_path, "env": environ, "stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
        done = subprocess.run(["bash", "-ec", block], **options)
        assert done.returncode == 0, done.stdout + done.stderr
    warnings = [each for out in ("first", "tuned", "suite") for each in decisions(tmp_path / out)["warnings"]]
    assert not re.search("re-analysis|same runs", " ".join(warnings))
    paper = tool("pdftotext", "-layout", tmp_path / "suite" / "paper" / "main.pdf", "-").stdout
    assert re.search(r"Environment +REINFORCE \(ours\) +PPO\s+CartPole-v1 .*\s+Acrobot-v1 ", paper)
    assert "We tuned REINFORCE (ours) and PPO" in paper and "my agent.train" in paper.replace("_", " ")
    assert str(tmp_path) not in (tmp_path / "suite" / "paper" / "appendix.tex").read_text()


@pytest.mark.slow
def test_the_notebook_runs_and_gives_its_stored_verdict(tmp_path):
    cells = json.loads((CHECKOUT / "examples" / "notebook.ipynb").read_text())["cells"]
    manager, client = start_new_kernel(cwd=tmp_path)
    try:
        for cell in (cell for cell in cells if cell["cell_type"] == "code"):
            assert client.execute_interactive("".join(cell["source"]), timeout=300)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert decisions(tmp_path / "taxi")["pairs"][0]["verdict"] == "better" and "<td>better</td>" in str(cells)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_has_its_file_and_its_heading():
    broken = []
    for page in [CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken
