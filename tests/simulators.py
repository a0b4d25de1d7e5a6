"""Envs that behave as real simulators do."""

import gymnasium as gym
import numpy as np

time, open_copies = 0, 0


class Base(gym.Env):
    observation_space = action_space = gym.spaces.Box(-9, 9, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return np.zeros(1, np.float32), self.reward(action), True, False, {}

    def reward(self, action):
        return 1.0


class Scenarios(Base):
    """Each reset moves to the next of 50 scenarios, and scenario k pays k."""

    scenario = -1

    def reset(self, **options):
        self.scenario = (self.scenario + 1) % 50
        return super().reset(**options)

    def reward(self, action):
        return float(self.scenario)


class OneClock(Base):
    """All its copies share one step counter. An episode has 10 steps, which pay 1 each."""

    def reset(self, **options):
        global time
        time = 0
        return super().reset(**options)

    def step(self, action):
        global time
        time += 1
        return np.zeros(1, np.float32), 1.0, time >= 10, False, {}


class Alone(Base):
    """Only one copy can be open."""

    def __init__(self):
        global open_copies
        if open_copies:
            raise RuntimeError("The simulator is in use.")
        open_copies, self.is_open = 1, True

    def close(self):
        global open_copies
        open_copies, self.is_open = open_copies - self.is_open, False


class NoReward(Base):
    def reward(self, action):
        return float("nan")


class Blind(Base):
    def reset(self, **options):
        return np.full(1, np.nan, np.float32), {}


class Chatty(OneClock):
    """Its info changes its keys, reuses an array, and at last holds text."""

    buffer = np.zeros(())

    def step(self, action):
        *outcome, _ = super().step(action)
        self.buffer[()] = time
        info = {"time": self.buffer, "flag": True} | ({"rare": 2.5} if time % 4 == 0 else {})
        return *outcome, info | ({"note": "late", "pair": np.ones(2)} if time == 9 else {})


class SmallSeeds(Base):
    def reset(self, *, seed=None, options=None):
        self.seed = np.int32(seed or 0)
        return super().reset(seed=seed)

    def reward(self, action):
        return float(self.seed)


class AnySeeds(Base):
    def reward(self, action):
        return float(self.np_random_seed)


class Rounded(Base):
    """Its space holds integers, but it gives 2.9. The best action is 2."""

    observation_space = gym.spaces.Box(0, 9, (1,), np.int32)

    def reset(self, **options):
        return np.array([2.9]), {}

    def reward(self, action):
        return -abs(float(action[0]) - 2)


for kind in (Scenarios, OneClock, Alone, NoReward, Blind, Chatty, SmallSeeds, AnySeeds, Rounded):
    gym.register(f"{kind.__name__}-v0", kind, disable_env_checker=True)
