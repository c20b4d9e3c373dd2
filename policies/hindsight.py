"""The perfect-information bound."""

import numpy as np

from spgym.policy.base import Oracle
from spgym.processes import Paths
from spgym.simulation.episodes import Outcomes
from spgym.simulation.simulator import allowed_excess, episode_measures
from spgym.toolkit.deterministic import PathPlanner


class Hindsight(Oracle):
    """Each path's own optimum, had it been known in advance. A bound, not a policy."""

    chunk = 250

    def outcomes(self, paths: Paths, traced: int) -> Outcomes:
        model, count = self.model, len(paths)
        if "planner" not in self.cache:
            self.cache["planner"] = PathPlanner(model, 0, model.noise.mean(), model.initial)
        planner = self.cache["planner"]
        form, state = planner.form, np.repeat(model.initial[None], count, axis=0)
        x, _ = planner.solve(state, paths.noise)
        course = []
        terms, measures = np.zeros((count, len(model.terms))), np.zeros((count, len(model.measures)))
        for t, stage in enumerate(model.stages):
            z = stage.lift(state, x[:, form.decisions[t][0]], paths.noise[:, t])
            z[:, stage.columns.recourse] = x[:, form.recourse[t][0]]
            for maximum in stage.maxima:
                if not maximum.overflow:  # one that costs nothing may sit anywhere above its pieces
                    z[:, maximum.columns] = np.max([z @ piece.T for piece in maximum.pieces], axis=0)
            terms += z @ stage.terms.T
            measured = z @ stage.measures.T
            measures += np.where(model.shares, measured <= allowed_excess(model, stage), measured)
            state = x[:, form.states[t][0]]
            course.append(
                (state[:traced], z[:traced, stage.columns.action].copy(), z[:traced] @ stage.reward)
            )
        states, actions, rewards = (np.stack(parts, axis=1) for parts in zip(*course, strict=True))
        noise, measures = paths.noise[:traced].copy(), episode_measures(model, measures)
        return Outcomes(terms.sum(axis=1), terms, measures, np.zeros(count), states, actions, noise, rewards)
