algo: ppo
env: InvertedPendulum-v5
steps: 1024
episodes: 5
seed: 0
settings:
  ppo: {n_steps: 256}
  sac: {batch_size: 64}
