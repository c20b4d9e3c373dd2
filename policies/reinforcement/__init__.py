"""Reinforcement-learning baselines. Training needs the `rl` extra; a saved network acts without it."""

from .policy import PPO, SAC

__all__ = ["PPO", "SAC"]
