"""A policy for each independent block, from a race of its own."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from spgym.arrays import Array
from spgym.errors import InputError, SpgymError, listed
from spgym.model import Model
from spgym.model.blocks import Block, alike, blocks_of
from spgym.parallel import run_tasks
from spgym.policy.base import Policy, Training
from spgym.policy.candidate import stays_out
from spgym.policy.foreign import call_fit
from spgym.policy.roles import Chooser
from spgym.policy.saving import method_record, restored_method
from spgym.processes import Paths
from spgym.progress import progress_bar
from spgym.simulation.episodes import Situation
from spgym.simulation.simulator import checked_action
from spgym.statement.problem import Problem

from .entrants import entrants
from .race import Race, again, own_mean
from .rules import OFFER, RISK, Verdict
from .stand_ins import CompiledProblem, detached, reattached

LEAST_CHUNK, CHUNK_CELLS = 334, 15_000_000  # episodes, unless their paths take over 120 MB
NAMED = 3  # blocks whose warnings are given in full


class Blockwise(Chooser):
    """Each block acts by its own policy. Blocks that are alike share one, which is fitted once.

    The claims are sums over the blocks. Their statistical bounds come from independent streams, so the sum
    holds with at least the confidence of each: a sum of margins exceeds the margin of the sum.
    """

    class Options(Policy.Options):
        rules: Any = None  # of each block's race
        repeated: Any = None  # or else, for each block, a policy whose fit is repeated

    options: Options
    stationary = True  # each block's policy sees to the long run itself
    auto_candidates = stays_out
    predicted_error = 0.0  # its standard error
    members: list[Policy]  # one for each group of blocks

    @property
    def name(self) -> str:
        return "blocks"

    @property
    def spec(self) -> str:
        return self.name

    @property
    def least_chunk(self) -> int:  # type: ignore[override]
        """Each member is called once for a chunk, so ever smaller chunks would square the time."""
        cells = self.model.horizon * max(self.model.noise.size + self.model.noise.memory_size, 1)
        return max(min(LEAST_CHUNK, CHUNK_CELLS // cells, *(member.chunk for member in self.members)), 1)

    def learn(self, training: Training) -> None:
        blocks, groups = blocks_of(self.model), groups_of(self.model, training.paths)
        shared = replace(training, jobs=max(training.jobs // len(groups), 1)), self.options
        verdicts, self.members = [], []
        with progress_bar("auto: blocks", len(groups)) as advance:
            for group, verdict in zip(groups, run_tasks(_raced, shared, groups, training.jobs), strict=True):
                self.members.append(reattached(verdict.policy, _problem(blocks[group[0]])))
                verdicts.append(verdict)
                advance(1)
        self.learnt = {"groups": groups}
        self.chunk = min(member.chunk for member in self.members)
        self._claim(verdicts, [len(group) for group in groups])
        self._remark(verdicts, [_title(blocks[group[0]], len(group)) for group in groups])

    def chosen(self) -> Self:
        """An unfitted policy that repeats each block's winner."""
        repeated = {number: again(member) for member, group in self._teams() for number in group}
        return type(self)(repeated=repeated)

    def start(self, rng: np.random.Generator) -> None:
        for member in self.members:
            member.start(rng)

    def act(self, situation: Situation) -> Array:
        count = len(situation)
        action = np.empty((count, self.model.action_fields.size))
        for member, entries in zip(self.members, self._entries(), strict=True):
            assert member.problem is not None
            now = _Stacked.of(situation, member.problem.model, entries)
            own = checked_action(now.model, member.act(now), len(now))
            action[:, entries["action"]] = own.reshape(count, *entries["action"].shape)
        return action

    def acting(self, model: Model) -> float:
        """The seconds that the members reckon for one decision, each on its own blocks."""
        seconds = 0.0
        for member, group in self._teams():
            if callable(acting := getattr(member, "acting", None)):
                assert member.problem is not None
                seconds += len(group) * acting(member.problem.model)
        return seconds

    def acts_from(self, period: int, state: Array) -> bool:
        blocks = blocks_of(self.model)
        return all(
            member.acts_from(period, state[blocks[number].state])
            for member, group in self._teams()
            for number in group
        )

    def record(self) -> dict[str, Any]:
        """As arrays and JSON values."""
        return {"groups": self.learnt["groups"], "members": [method_record(each) for each in self.members]}

    @classmethod
    def restored(cls, record: dict[str, Any], problem: Problem) -> Self:
        """The policy of which this is the `record`."""
        policy, blocks, groups = cls(), blocks_of(problem.model), record["groups"]
        if sorted(number for group in groups for number in group) != list(range(len(blocks))):
            raise InputError(f"auto: its blocks are not the {len(blocks)} of the problem; fit it again")
        policy.attach(problem)
        policy.learnt = {"groups": groups}
        policy.members = [
            restored_method(member, _problem(blocks[group[0]]))
            for member, group in zip(record["members"], groups, strict=True)
        ]
        return policy

    def _teams(self) -> list[tuple[Policy, list[int]]]:
        return list(zip(self.members, self.learnt["groups"], strict=True))

    def _entries(self) -> list[dict[str, Any]]:
        """For each group, its blocks' entries of each vector of the whole, with a row for each block."""
        if "entries" not in self.cache:
            blocks, vectors = blocks_of(self.model), ("state", "action", "noise", "memory")
            self.cache["entries"] = [
                {name: np.array([getattr(blocks[number], name) for number in group]) for name in vectors}
                for group in self.learnt["groups"]
            ]
        return self.cache["entries"]

    def _claim(self, verdicts: list[Verdict], copies: list[int]) -> None:
        def total(figures: list[Any]) -> float | None:
            return None if None in figures else self.model.sign * float(np.dot(copies, figures))

        optimum = total([each.optimum for each in verdicts])
        self.exact = optimum is not None
        self.predicted = total(
            [each.mean.mean if each.optimum is None and each.mean else each.optimum for each in verdicts]
        )
        errors = [each.mean.error if each.mean and each.optimum is None else 0.0 for each in verdicts]
        self.predicted_error = float(np.linalg.norm(np.multiply(copies, errors)))
        ceilings = [each.ceiling for each in verdicts]
        risk = max(each.risk if each else RISK for each in ceilings)
        if self.exact and None in ceilings:
            return
        # An optimum that is checked but not proven may fill a gap in the sum, which is then not certain.
        self.bound = total([each.ceiling.reward if each.ceiling else each.optimum for each in verdicts])
        self.bound_confidence = 1 - risk if risk and self.bound is not None else None

    def _remark(self, verdicts: list[Verdict], titles: list[str]) -> None:
        won = Counter(member.name for member, group in self._teams() for _ in group)
        distinct = f", {len(titles)} of them distinct" if len(titles) < won.total() else ""
        self.notes.append(
            f"{won.total()} independent blocks{distinct}: "
            + ", ".join(f"{name} in {count}" for name, count in won.most_common())
        )
        for title, verdict in zip(titles, verdicts, strict=True):
            notes = (
                verdict.notes
                if len(titles) <= NAMED
                else [each for each in verdict.notes if " failed" in each]
            )
            self.notes += [f"{title}: {each}" for each in notes]
        warned = [
            (title, each.warnings) for title, each in zip(titles, verdicts, strict=True) if each.warnings
        ]
        self.warnings += [f"{title}: {each}" for title, warnings in warned[:NAMED] for each in warnings]
        if warned[NAMED:]:
            self.warnings.append(f"there are warnings on {listed(title for title, _ in warned[NAMED:])} too")


class _Stacked(Situation):
    """The situations of alike blocks, each as a further episode. The history is copied only if it is read."""

    @classmethod
    def of(cls, whole: Situation, model: Model, entries: dict[str, Any]) -> Situation:
        now, rows = object.__new__(cls), len(whole) * len(entries["state"])
        for name in ("state", "memory"):
            vars(now)[name] = getattr(whole, name)[:, entries[name]].reshape(rows, entries[name].shape[1])
        vars(now).update(model=model, period=whole.period, whole=whole.history, series=entries["noise"])
        return now

    @cached_property
    def history(self) -> Array:
        picked = vars(self)["whole"][..., vars(self)["series"]].swapaxes(1, 2)
        return picked.reshape(len(self), *picked.shape[2:])


def groups_of(model: Model, paths: Paths | None) -> list[list[int]]:
    """The problem's blocks, in groups that are alike. Given `paths` make each one different."""
    return model.shared(_alike) if paths is None else [[number] for number in range(len(blocks_of(model)))]


def _alike(model: Model) -> list[list[int]]:
    return alike(blocks_of(model))


def fewest_groups(model: Model) -> int:
    """A lower limit on their number, which is found without cutting any block out."""
    moments = np.vstack([model.noise.mean(), model.noise.sd()])
    return len(
        {(moments[:, each.noise].tobytes(), model.initial[each.state].tobytes()) for each in blocks_of(model)}
    )


def _problem(block: Block) -> Problem:
    return CompiledProblem.of(block.model)


def _title(block: Block, copies: int) -> str:
    return listed(block.model.action_fields.entries, 2) + f" and {copies - 1} alike" * (copies > 1)


def _raced(shared: tuple[Training, Blockwise.Options], group: list[int]) -> Verdict:
    whole, options = shared
    block = blocks_of(whole.model)[group[0]]
    problem, paths = _problem(block), None if whole.paths is None else block.paths(whole.paths)
    training = Training(block.model, int(whole.rng("block", group[0]).integers(2**31)), paths, whole.jobs)
    try:
        if options.repeated is not None:
            policy = again(options.repeated[group[0]])
            call_fit(policy, problem, training)
            verdict = Verdict(policy, own_mean(policy), None, None, policy.notes, policy.warnings)
        else:
            rules = options.rules
            found, remarks = entrants(block.model, OFFER * rules.budget, rules.methods)
            verdict = Race(problem, training, found, rules, remarks).run()
    except SpgymError as error:
        raise type(error)(f"{_title(block, len(group))}: {error}") from None
    return verdict._replace(policy=detached(verdict.policy))
