"""What a fit may claim, and what it says of itself."""

from dataclasses import dataclass, field

import numpy as np

from spgym.errors import listed
from spgym.model import Model
from spgym.policy.base import Training

from .bounds import Bound
from .diagnosis import Shortfall, explain, simulated_shortfall
from .gap import Ahead, Decide, Gap
from .loop import Progress
from .options import Options
from .outcomes import Discretisation


@dataclass
class Claims:
    """The figures, in the problem's own sense, and the remarks that `Policy` has under the same names."""

    model: Model
    options: Options
    training: Training
    predicted: float | None = None
    bound: float | None = None
    bound_confidence: float | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def from_process(self) -> bool:
        if self.training.paths is not None:
            self.notes.append("no bound: fitted to the given paths, not to the process")
        return self.training.paths is None

    def can_bound(self, outcomes: Discretisation) -> bool:
        drawn = outcomes.bounds_the_process or self.options.replications > 1
        return self.from_process() and not self.options.share and drawn

    def report(
        self,
        shortfall: Shortfall,
        outcomes: Discretisation,
        progress: Progress | None = None,
        gap: Gap | None = None,
    ) -> None:
        self.notes.extend(shortfall.notes() if self.bound is not None else [])
        self.warnings.extend(explain(shortfall, self.model, outcomes, progress, gap))

    def add_bound(self, bound: Bound) -> None:
        if bound.missed:
            self.warnings.append(
                f"it gives no bound, and may plan badly: rare, large values of {listed(bound.missed)} did "
                "not occur in its samples. Try many more replications and outcomes"
            )
        elif np.isfinite(bound.value):
            self.bound, self.bound_confidence = self.model.sign * float(bound.value), bound.confidence
            self.notes.append(f"bound from {bound.method}")
        else:
            self.warnings.append(f"it found no finite bound from {bound.method}; hindsight gives one")

    def shortfall(self, decide: Decide, values: Ahead | None, rng: np.random.Generator) -> Shortfall:
        claimed = self.predicted if self.bound is None else self.bound
        assert claimed is not None
        return simulated_shortfall(self.model, decide, values, self.model.sign * claimed, rng)

    def replications(self) -> list[np.random.Generator]:
        count = self.options.replications
        return [self.training.rng("sddp", "bound", k) for k in range(count if count > 1 else 0)]
