"""Stable-Baselines3's vector environment, over the batched simulator."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.monitor import Monitor

from ..adapters.interface import Interface
from ..adapters.sb3_batch import BatchVecEnv
from ..policy.inputs import check_count
from ..processes import stream
from ..registry import make_problem
from ..simulation.episodes import Episodes


class VecEnv(BatchVecEnv):
    """`num_envs` members of a problem's environment, stepped in one call. It is scaled unless you say not.

    Its paths come from a training stream: whatever the seed, they are never an evaluation's. Like a Monitor,
    it reports each episode's total, in money with costs negative, in `info["episode"]`.

    Args:
        problem: A problem, or its name.
        num_envs: The number of members.
        scaled: "centred" or True, as for `spgym.Env`; or False for the problem's own units.
        discrete_actions: Choose among whole actions, with a mask, as for `spgym.Env`.
        **keywords: The problem's parameters, as for `spgym.make_problem`.
    """

    training_paths_only = True

    def __init__(
        self,
        problem: Any,
        num_envs: int = 64,
        *,
        scaled: bool | str = True,
        discrete_actions: bool = False,
        **keywords: Any,
    ) -> None:
        check_count("num_envs", num_envs)
        self.problem = make_problem(problem, **keywords)
        self._model = model = self.problem.model
        self._interface = Interface(model, scaled, discrete_actions)
        self._interface.check_batch(num_envs)
        self.scaling, self.choices = self._interface.scaling, self._interface.choices
        self.observation_fields, self.action_fields = model.observation_fields, model.action_fields
        self._rng = np.random.default_rng()
        self._episodes: Episodes | None = None
        super().__init__(num_envs, self._interface.observation_space, self._interface.action_space)

    def reset(self) -> Any:
        """Begin new episodes. `set_options` gives their "paths" or "state", as for `spgym.VectorEnv`.

        With a list of options, each member has its own, as for `spgym.Env`.

        Returns:
            Each member's observation.
        """
        if self._seeds[0] is not None:
            self._rng = stream(self._seeds[0], "fit", "vec-env")
        options, count = self._options, self.num_envs
        shared = not any(options) or all(each is options[0] for each in options)
        given, state = self._interface.given(options[0] if shared else None, count)
        episodes = Episodes(self._model, given or self._model.noise.sample(count, self._rng))
        if state is not None:
            episodes.state = state
        for member, own in enumerate(() if shared else options):
            given, state = self._interface.given(own, 1)
            if given is not None:
                episodes.paths.noise[member], episodes.paths.memory[member] = given.noise[0], given.memory[0]
            if state is not None:
                episodes.state[member] = state[0]
        self._reset_seeds()
        self._reset_options()
        self._episodes = episodes
        self._totals = np.zeros(self.num_envs)
        return self._interface.observation(self._episodes)

    def step_wait(self) -> Any:
        """Take the actions given to `step_async`. Members end together, and begin again in the same step.

        Returns:
            Observations, rewards, whether each ended, and infos with `true_reward`, `repaired` and `action`.
        """
        episodes = self._episodes
        if episodes is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        step, reward = self._interface.step(episodes, self._actions)
        observation = self._interface.observation(episodes)
        self._totals += step.reward * (episodes.period > self._model.warmup)
        infos: list[dict[str, Any]] = [
            {"true_reward": money, "repaired": repaired, "action": action}
            for money, repaired, action in zip(
                step.reward.tolist(), step.repaired.tolist(), step.action.copy(), strict=True
            )
        ]
        if self._interface.choices is not None:
            for info, mask in zip(infos, self.action_masks().astype(np.int8), strict=True):
                info["action_mask"] = mask
        if episodes.done:
            for info, last, total in zip(infos, observation, self._totals.tolist(), strict=True):
                info["terminal_observation"], info["episode"] = last, {"r": total, "l": episodes.period}
                info["TimeLimit.truncated"] = self._model.long_run
            observation = self.reset()
        return observation, reward.astype(np.float32), np.full(self.num_envs, episodes.done), infos

    def action_masks(self) -> Any:
        """With `discrete_actions`, which choices each member's limits allow now."""
        if self._episodes is None:
            raise gymnasium.error.ResetNeeded("call reset() first")
        return self._interface.action_masks(self._episodes.period, self._episodes.state)

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any
    ) -> list[Any]:
        """Each member has its own `action_masks`. Any other method is the whole batch's."""
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        return super().env_method(method_name, *arguments, indices=indices, **keywords)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """True for `Monitor` alone, so that Stable-Baselines3 reads totals from `info["episode"]`."""
        return [wrapper_class is Monitor] * self._count(indices)
