"""Start a network at another policy's behaviour, by regression on its actions."""

from typing import Any

import numpy as np
import torch

from spgym.policy.base import Policy
from spgym.simulation.episodes import Episodes

from .forms import REACH, active_entries
from .learners import Learner
from .task import Task, draw_paths

STEPS, MOST_EPISODES = 10_000, 2000  # that the teacher plays
UPDATES, BATCH, RATE = 2000, 256, 3e-3  # Adam passes over the demonstrations some 50 times


def imitate(learner: Learner, teacher: Policy) -> None:
    features, targets, read = _demonstrations(learner.task, teacher)
    network = learner.mean_network()
    optimizer = torch.optim.Adam(network.parameters(), RATE, fused=True)
    for update in range(UPDATES):
        optimizer.param_groups[0]["lr"] = RATE * (1 - update / UPDATES)
        rows = torch.randint(len(features), (BATCH,))
        output = network(features[rows])
        output = REACH * torch.tanh(output) if learner.squashed else output
        loss: Any = (read[rows] * (output - targets[rows]) ** 2).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def _demonstrations(task: Task, teacher: Policy) -> list[torch.Tensor]:
    """The features of each step, the output that means the teacher's action, and the entries read."""
    model, rng = task.model, task.training.rng("imitation")
    paths = draw_paths(task.training, int(np.clip(STEPS // model.horizon, 16, MOST_EPISODES)), rng)
    active, rows = active_entries(model), []
    for start in range(0, len(paths), teacher.chunk):
        episodes = Episodes(model, paths[start : start + teacher.chunk])
        teacher.start(rng)
        for t in range(task.decisions):
            state, features = episodes.state, task.features(t, episodes.observation())
            target = task.form.output(
                model, t, state, episodes.step(teacher.act(episodes.situation())).action
            )
            rows.append((features, target, np.broadcast_to(active[t], target.shape)))
    return [torch.tensor(np.concatenate(part), dtype=torch.float32) for part in zip(*rows, strict=True)]
