# @package agents.cross_entropy
command:
  - "{python}"
  - agents/cross_entropy.py
  - --env={env}
  - --seed={seed}
  - --steps={steps}
  - --episodes={episodes}
  - --folder={folder}
  - --population={population}
population: 16
