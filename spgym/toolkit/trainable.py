"""What `spgym train` needs of a policy: training in stages, after each of which it can be saved."""

from collections.abc import Callable, Iterator

from ..arrays import Array
from ..policy.base import Policy, Training
from ..progress import progress_bar
from ..simulation.episodes import Situation


class Trainable(Policy):
    """Subclasses give `train` and `latest`, and an option `steps`: the budget, in simulated periods.

    Args:
        **options: Values for the fields of `Options`.
    """

    def train(self, training: Training) -> Iterator[int]:
        """Go on from `learnt`, which is empty at first.

        Args:
            training: What to learn from.

        Yields:
            The steps so far. At each yield the policy can act and be saved.
        """
        raise NotImplementedError

    def latest(self) -> Callable[[Situation], Array]:
        """How the last stage acts, for the learning curve. `act` may keep to an earlier, better one."""
        raise NotImplementedError

    def learn(self, training: Training) -> None:
        with progress_bar(f"{self.name}: training", self.options.steps) as advance:
            before = 0
            for steps in self.train(training):
                advance(steps - before)
                before = steps
