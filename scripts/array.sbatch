#!/bin/bash
# One study as a plain job array. Copy this file, set your site's options, then:
#
#   rlcompare 'agents=[sac,ppo]' env=Hopper executor=slurm executor.mode=manual   # prints the next line, filled in
#   sbatch --array=0-59%6 array.sbatch STUDY_FOLDER
#
# Task i trains the i-th planned run, or exits at once if the study no longer needs it. Submit again to fill gaps.
# Past the cluster's largest array index, a second argument is added to the task's number.
#SBATCH --job-name=rlcompare
#SBATCH --time=24:00:00
#SBATCH --cpus-per-task=1
#SBATCH --requeue
#SBATCH --signal=B:USR2@120
#SBATCH --open-mode=append

# Activate the environment that has rlcompare here, unless it is active when you submit.
trap '' USR2
exec python -m rlcompare task "${1:?the folder of the study}" "$((SLURM_ARRAY_TASK_ID + ${2:-0}))"
