"""rlcompare cancel DIR

Stop a study. Its SLURM jobs are cancelled, and the rlcompare process that drives it, if there is one, exits. Finished
runs are kept. To resume the study, run the command that started it again.
"""

from rlcompare.cli.status import one_folder
from rlcompare.executors.slurm import jobs
from rlcompare.report.numbers import count
from rlcompare.running.results import open_work


def main(arguments: list[str]) -> None:
    study = open_work(one_folder("cancel", arguments))
    study.cancel()
    live = jobs.live_jobs(study)
    jobs.cancel(study, live, "the study was cancelled")
    print(f"Cancelled the study, and {count(len(live), 'SLURM job')}. Finished runs are kept.")
