"""RLtools' SAC with the network and batch of `sac`, in a process without torch. Its argument is the env.

It compiles itself with the machine's C++ compiler, which is not timed. It prints its steps per CPU-second.
"""

import sys
import time

import gymnasium
import rltools

WARM_UP, STEPS = 256, 300


def main() -> None:
    env_id = sys.argv[1]

    def make_env() -> gymnasium.Env:
        env = gymnasium.make(env_id)  # Its actions must lie within ±1, as those of Hopper and Ant do.
        env.reset(seed=0)
        return env

    sizes = {f"{part}_{size}": 256 for part in ("ACTOR", "CRITIC") for size in ("BATCH_SIZE", "HIDDEN_DIM")}
    loop = rltools.SAC(
        make_env,
        interface_name=env_id.partition("-")[0],
        enable_evaluation=False,
        N_WARMUP_STEPS=WARM_UP,
        OPTIMIZER_ALPHA=3e-4,
        **sizes,
    )
    state, began = loop.State(0), time.process_time()
    for _ in range(WARM_UP + STEPS):
        state.step()
    print(STEPS / (time.process_time() - began))
