"""The experimental settings of Gennaro (2020), §4.4 and §7.3."""

from typing import Any

from ..catalogue import Mode

# Only the first law is printed. The spread of the perfect-information profit in Tables 9 to 16 gives the
# others' coefficients of variation, and LDR's small but positive profit shows that the normal is truncated.
LAWS: dict[str, dict[str, Any]] = {
    "right-skewed": {"kind": "beta", "a": 2, "b": 4, "low": 100, "high": 500},
    "left-skewed": {"kind": "beta", "a": 4, "b": 2, "low": 100, "high": 500},
    "uniform": {"kind": "uniform", "low": 100, "high": 500},
    "normal": {"kind": "truncated-normal", "mean": 233, "sd": 233},
}
MARGINS: dict[str, dict[str, float]] = {
    "medium": {"perc_low_margin_item": 0.4, "perc_medium_margin_item": 0.3},
    "low": {"perc_low_margin_item": 1.0, "perc_medium_margin_item": 0.0},
}
UNPUBLISHED = "The thesis's instances are random and unpublished, so ours are other draws of its generator."
CONTROL = "the mean-value plan (EV) in the method's place"
FEWER_COMPONENTS = (
    "At full size, an instance with common components has only those and the specific ones, fewer than the "
    "thesis's 50: ten common components already fill the largest item."
)


def instance(
    mode: Mode, law: str, margin: str, common: bool, specific: bool, *, multistage: bool = False
) -> dict[str, Any]:
    """The generator's parameters."""
    items, components, special = mode.pick(full=(10, 30, 5) if multistage else (35, 50, 10), quick=(7, 12, 3))
    fewest, most = mode.pick(full=(5, 10), quick=(2, 3))
    if common and special >= most:  # the common components fill every item, so ordinary ones have no use
        components = special + special * specific
    return MARGINS[margin] | {
        "demand": LAWS[law],
        "n_items": items,
        "n_components": components,
        "n_common_components": special * common,
        "n_specific_components": special * specific,
        "components_per_item": (fewest, most),
        "instance_seed": mode.seed,
    }


def scenarios(mode: Mode) -> int:
    return mode.pick(full=500, quick=100)


def sizes_note(case: dict[str, Any], mode: Mode, episodes: int) -> str:
    return (
        f"{case['n_items']} items, {case['n_components']} components, {scenarios(mode)} scenarios, "
        f"{episodes:,} episodes. {UNPUBLISHED}"
    )


def described(margin: str, common: bool, specific: bool = False) -> str:
    return f"{margin} margin" + ", common" * common + ", specific" * specific
