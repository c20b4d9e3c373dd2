"""Stable-Baselines3's PPO, with all its defaults, beside the mean-value plan: the tutorial's table.

`python examples/ppo_defaults.py [problem ...]` takes a minute or two for each seed of each problem.
"""

import sys

import torch
from stable_baselines3 import PPO

import spgym
from spgym.registry import PROBLEMS, entries

# These get three seeds, with these parameters. Any other problem gets one.
MAIN = {"newsvendor": {}, "life-cycle": {}, "replenishment": {"lead_time": 2}}


def compare(name: str, steps: int = 100_000, episodes: int = 1000) -> spgym.Result:
    """A model for each seed and, last, the plan, on common paths that none was trained on."""
    problem = spgym.make_problem(name, **MAIN.get(name, {}))
    models = [
        PPO("MlpPolicy", spgym.Env(problem, scaled="centred"), seed=seed).learn(steps)
        for seed in range(3 if name in MAIN else 1)
    ]
    return spgym.evaluate(problem, [*models, "expected-value"], episodes, seed=1000, jobs=1, baseline=False)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for name in sys.argv[1:] or entries(PROBLEMS):
        print(compare(name), end="\n\n", flush=True)
