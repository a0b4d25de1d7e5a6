#!/bin/sh
# Fail unless a change is shown to be no worse than the baseline. Run it in the root of the repository.
# Usage: gate.sh BASELINE_COMMIT CHANGE_COMMIT [rlcompare's keys...]
# Keep .gate/results between jobs, as a CI cache: the baseline is then trained only once for each of its commits.
set -eu
baseline=$(git rev-parse --verify "$1^{commit}")
change=$(git rev-parse --verify "$2^{commit}")
shift 2

check_out() {
  rm -rf ".gate/$1"
  git worktree prune
  git worktree add --quiet --detach ".gate/$1" "$2"
}
check_out main "$baseline"
check_out patch "$change"

# The commit is part of each agent's identity, so a new commit is trained and a known one is reused.
exec "${PYTHON:-python}" -m rlcompare --config-dir "$(dirname "$0")" 'agents=[main,patch]' root=.gate/results \
  "agents.main.version=git-$baseline" "agents.patch.version=git-$change" \
  env=CartPole-v1 steps=30000 controller.baseline=main controller.margin=50 require=no_worse "$@"
