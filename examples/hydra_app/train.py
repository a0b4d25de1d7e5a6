"""An ordinary Hydra app, which knows nothing of rlcompare: it trains one agent and returns its score.

python train.py -m hydra/sweeper=rlcompare algo=sac,ppo
"""

import hydra
import stable_baselines3
import torch
from omegaconf import DictConfig
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy


@hydra.main(config_path=".", config_name="config", version_base="1.3")
def main(config: DictConfig) -> float:
    torch.set_num_threads(1)
    algorithm = getattr(stable_baselines3, config.algo.upper())
    model = algorithm("MlpPolicy", config.env, seed=config.seed, **config.settings.get(config.algo, {}))
    model.learn(config.steps)
    test_env = make_vec_env(config.env, seed=config.seed + 1)
    score, _ = evaluate_policy(model, test_env, config.episodes)
    assert isinstance(score, float)
    return score


if __name__ == "__main__":
    main()
