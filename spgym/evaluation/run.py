"""One policy's part of an evaluation."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..limits import LARGEST
from ..model.reach import held_back
from ..policy.base import Oracle, Policy, warnings_of
from ..simulation.episodes import Outcomes
from .settling import planned_and_settled


@dataclass(frozen=True)
class Run:
    """One policy's episodes, with costs negative, and its unaudited claims, in the problem's own sense.

    Runs are stored, so a new field needs a default that suits the files which lack it.
    """

    name: str
    spec: str
    outcomes: Outcomes
    fit_seconds: float
    run_seconds: float
    oracle: bool = False
    predicted: float | None = None
    guarantee: float | None = None
    bound: float | None = None
    bound_confidence: float | None = None
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)  # all of them, with the defaults
    source: str | None = None  # the file of a saved policy

    # What the audit reads.
    warnings: tuple[str, ...] = ()
    exact: bool = False
    aims_at_mean: bool = False
    predicts_mean: bool = False
    myopic_recourse: bool = False
    long_run: bool = False
    money: float = 0.0  # a typical period's
    warmup: int = 0
    season: int = 1
    worst_covered: float | None = None  # the least reward on a path in the set of the guarantee
    held_back: tuple[str, ...] = ()  # the actions that an estimated limit kept too small
    missed: tuple[str, ...] = ()  # the noises whose rare, large values its episodes lack
    baseline: Array | None = None  # the mean-value plan's rewards in the first episodes
    settling: Array | None = None  # an oracle's first rewards as planned, and as the simulator settles them

    @classmethod
    def of(
        cls,
        policy: Policy,
        outcomes: Outcomes,
        fit_seconds: float,
        run_seconds: float,
        worst_covered: float | None = None,
        missed: tuple[str, ...] = (),
    ) -> Self:
        if not all((np.abs(each) < LARGEST**3).all() for each in (outcomes.terms, outcomes.measures)):
            raise InputError(f"{policy.name}: its results are too large to compute with; use larger units")
        claims = policy.predicted, policy.guarantee, policy.bound, policy.bound_confidence
        predicted, guarantee, bound, confidence = (
            None if claim is None else float(claim) for claim in claims
        )
        assert policy.problem is not None
        model = policy.problem.model
        return cls(
            policy.name,
            policy.spec,
            outcomes,
            fit_seconds,
            run_seconds,
            oracle=isinstance(policy, Oracle),
            predicted=predicted,
            guarantee=guarantee,
            bound=bound,
            bound_confidence=confidence,
            notes=tuple(policy.notes),
            options={} if policy.options is None else policy.options.plain(),
            source=policy.source,
            warnings=tuple(warnings_of(policy)),
            exact=policy.exact is True and predicted is not None,
            aims_at_mean=bool(policy.aims_at_mean),
            predicts_mean=bool(policy.predicts_mean),
            myopic_recourse=bool(model.myopic_recourse),
            long_run=model.long_run,
            money=float(model.units.money),
            warmup=model.warmup,
            season=model.season,
            worst_covered=worst_covered,
            held_back=tuple(held_back(model, outcomes.actions, outcomes.noise)),
            missed=missed,
            settling=planned_and_settled(model, outcomes) if isinstance(policy, Oracle) else None,
        )

    def record(self) -> dict[str, Any]:
        """As arrays and JSON values."""
        return vars(self) | {"outcomes": vars(self.outcomes)}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> Self:
        values: dict[str, Any] = record | {
            name: tuple(record.get(name, ())) for name in ("notes", "warnings", "held_back", "missed")
        }
        values["outcomes"] = Outcomes(**record["outcomes"])
        return cls(**values)

    @property
    def mean(self) -> float:
        """The mean reward."""
        return float(self.outcomes.totals.mean())
