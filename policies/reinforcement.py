"""Reinforcement-learning baselines. Training needs the `rl` extra; a saved network acts without it."""

from pydantic import Field

from spgym.rl.policy import Reinforcement


class PPO(Reinforcement):
    """Proximal policy optimisation of order-up-to levels, by Stable-Baselines3."""

    algorithm = "ppo"

    class Options(Reinforcement.Options):
        steps: int = Field(1_000_000, ge=0, description="periods simulated; 0 leaves it untrained")
        learning_rate: float = Field(4e-3, gt=0, le=1, description="at the start; it falls linearly")
        epochs: int = Field(4, ge=1, le=1000, description="passes over each round of episodes")
        gae_lambda: float = Field(0.8, ge=0, le=1, description="1 trusts returns alone, and 0 the critic")


class SAC(Reinforcement):
    """Soft actor-critic on order-up-to levels, by Stable-Baselines3."""

    algorithm = "sac"

    class Options(Reinforcement.Options):
        steps: int = Field(200_000, ge=0, description="periods simulated; 0 leaves it untrained")
        learning_rate: float = Field(2e-3, gt=0, le=1, description="the critics', at the start")
        updates: float = Field(
            1 / 32, ge=1 / 64, le=32, description="gradient steps for each period simulated"
        )
