"""`hydra/sweeper=rlcompare`: run the study that a sweep of another Hydra app describes, through that app's launcher."""

import sys
from typing import Any

from hydra.core.plugins import Plugins

from rlcompare.analysis.replay import StoredStudy
from rlcompare.cli.exits import reported
from rlcompare.compat import require_posix
from rlcompare.config.sweeper import read_sweep
from rlcompare.executors.launcher import LauncherExecutor, Recorded
from rlcompare.report.progress import TerminalListener
from rlcompare.running.conduct import conduct, one_by_one
from rlcompare.running.preparing import grouped
from rlcompare.running.starting import Start


def sweep(sweeper: Any, arguments: list[str]) -> None:
    listener = TerminalListener(label="")  # The app prints too, so there is no live panel.

    # submitit starts a process for each job. The other launchers run one job after another in the same process.
    shares_a_process = "submitit" not in str(sweeper.config.hydra.launcher._target_)

    def run(study: StoredStudy) -> None:
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=sweeper.hydra_context,
            task_function=Recorded(sweeper.task_function, study.design, study.settings, study.out, shares_a_process),
            config=sweeper.config,
        )
        overrides = {(env, agent): swept.overrides[study.parts[env].env.id][agent] for env, agent in study.series}
        executor = LauncherExecutor(study, launcher, overrides, swept.seed_key)
        conduct(study, executor, "through the app's launcher", listener)

    with reported() as result:
        require_posix()
        swept = read_sweep(sweeper, arguments, lambda warning: listener.note(warning, is_warning=True))
        designs = {name: env.design for name, env in swept.spec.envs.items()}
        one_by_one([Start.checked(*each) for each in grouped(swept.spec, designs, swept.checked)], run, listener)
    if result.status:
        sys.exit(result.status)
