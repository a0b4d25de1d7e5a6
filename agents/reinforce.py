"""A small learner in plain torch. It returns a policy, which rlcompare evaluates as it does the built-in ones."""

from collections.abc import Callable

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from rlcompare import Run


def discounted(rewards: list[float], gamma: float) -> list[float]:
    returns = [0.0]
    for reward in reversed(rewards):
        returns.append(reward + gamma * returns[-1])
    return returns[:0:-1]


def train(
    run: Run, learning_rate: float = 0.01, gamma: float = 0.99, batch_steps: int = 256
) -> Callable[[np.ndarray], np.ndarray]:
    """REINFORCE with a Gaussian policy and standardised returns."""
    env = run.make_env()
    space = env.action_space
    assert isinstance(space, gym.spaces.Box), "this agent needs continuous actions"
    network = nn.Sequential(
        nn.Linear(gym.spaces.flatdim(env.observation_space), 32), nn.Tanh(), nn.Linear(32, space.shape[0])
    )
    log_spread = nn.Parameter(torch.full(space.shape, -0.5))
    optimizer = torch.optim.Adam([*network.parameters(), log_spread], lr=learning_rate)

    def gaussian(observations: np.ndarray) -> torch.distributions.Normal:
        return torch.distributions.Normal(network(torch.as_tensor(observations).float()), log_spread.exp())

    steps = 0
    while steps < run.steps:
        observations: list[np.ndarray] = []
        actions, returns, totals = [], [], []
        while len(observations) < batch_steps:
            observation, rewards, done = env.reset()[0], [], False
            while not done:
                observations.append(observation)
                actions.append(gaussian(observation).sample())
                observation, reward, ended, truncated, _ = env.step(actions[-1].numpy().clip(space.low, space.high))
                rewards.append(float(reward))
                done = ended or truncated
            returns += discounted(rewards, gamma)
            totals.append(sum(rewards))
        advantages = torch.tensor(returns)
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        loss = -(gaussian(np.array(observations)).log_prob(torch.stack(actions)).sum(dim=1) * advantages).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        steps += len(observations)
        run.report(steps, float(np.mean(totals)))

    torch.save(network.state_dict(), run.folder / "policy.pt")
    return lambda observation: gaussian(observation).mean.detach().numpy().clip(space.low, space.high)
