"""What the three analyses share."""

from typing import TYPE_CHECKING, Any

from ..errors import UnsupportedError
from ..policy.base import Policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1


def guarantee_of(policy: Policy) -> float:
    """A fitted policy's guarantee, or an error that says why it has none."""
    if policy.guarantee is None:
        why = [
            note.removeprefix("no guarantee: ") for note in policy.notes if note.startswith("no guarantee")
        ]
        raise UnsupportedError(f"{policy.name} has no guarantee on {policy.model.name}: {'; '.join(why)}")
    return policy.guarantee


def styled(axes: "Axes | None", **labels: Any) -> "Axes":
    """The axes to draw on, new if none are given."""
    if axes is None:
        from matplotlib.figure import Figure

        axes = Figure(figsize=(7, 4.5), dpi=130, layout="constrained").subplots()
    axes.set(**labels)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return axes
