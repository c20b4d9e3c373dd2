"""Random assemble-to-order instances, by the recipe of Gennaro (2020), §4.2. Names are those of Listing 4."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from spgym.arrays import Array
from spgym.errors import InputError, listed, unknown
from spgym.limits import check_limit
from spgym.parameters import numbers
from spgym.processes import Noise
from spgym.statement.problem import Generator

from .labels import NOUNS, implied_labels, is_list, numbered

Interval = tuple[NonNegativeFloat, NonNegativeFloat]
Whole = tuple[NonNegativeInt, PositiveInt]


class TwoStageGenerator(Generator):
    """Listing 4's settings, with its values as defaults."""

    n_items: PositiveInt = Field(35, description="items")
    n_components: PositiveInt = Field(50, description="components")
    n_machines: PositiveInt = Field(5, description="machines")
    n_common_components: NonNegativeInt = Field(0, description="components that every item uses")
    n_specific_components: NonNegativeInt = Field(10, description="components that one item uses")
    components_per_item: tuple[PositiveInt, PositiveInt] = Field((5, 10), description="fewest and most")
    shape: Literal["random", "M", "W", "nested"] = Field("random", description="of the bill of materials")
    profit_margin_low: Interval = Field((0.05, 0.2), description="range of the markup on an item's cost")
    profit_margin_medium: Interval = Field((0.2, 0.4), description="the same, for medium-margin items")
    profit_margin_high: Interval = Field((0.4, 0.6), description="the same, for the remaining items")
    perc_low_margin_item: float = Field(0.4, ge=0, le=1, description="share of low-margin items")
    perc_medium_margin_item: float = Field(0.3, ge=0, le=1, description="share of medium-margin items")
    processing_time_interval: Whole = Field((0, 6), description="whole numbers, the upper end excluded")
    gozinto_factor: Whole = Field(
        (0, 6), description="units of a component in an item, the upper end excluded"
    )
    component_cost_interval: Interval = Field((1, 5), description="Listing 4's `component_cost`")
    perc_inventory: NonNegativeFloat = Field(0.1, description="holding cost, as a share of component cost")
    tightness: NonNegativeFloat = Field(0.8, description="capacity, as a share of what mean demand needs")
    dict_stoch: dict[str, Any] | None = Field(None, description="demand as Listing 4 gives it")
    n_scenarios: PositiveInt | None = Field(None, description="accepted and unused: it is a policy's option")
    instance_seed: NonNegativeInt = Field(0, description="another seed draws another instance")

    def check(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, tuple) and value[0] > value[1]:
                raise InputError(f"{name}: the range {list(value)} is empty")
        for name, least in (("processing_time_interval", 0), ("gozinto_factor", 1)):
            low, high = getattr(self, name)
            if max(low, least) >= high:
                raise InputError(f"{name}: the range {[low, high]} is empty, since its upper end is excluded")
        if self.perc_low_margin_item + self.perc_medium_margin_item > 1 + 1e-9:
            raise InputError("perc_low_margin_item and perc_medium_margin_item add up to more than 1")

    def processes(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {} if self.dict_stoch is None else {"demand": _marginal(self.dict_stoch)}

    def instance(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if "bom" in given:
            return self._explicit(given)
        if self._is_cost_range(given):
            others = {name: value for name, value in given.items() if name != "component_cost"}
            try:
                generator = self.replace(component_cost_interval=given["component_cost"])
            except InputError as error:
                raise InputError(str(error).replace("component_cost_interval", "component_cost")) from None
            return generator.instance(others)
        drawn = self._drawn(given)
        demand = Noise({"demand": (given["demand"], drawn["items"])}, given["horizon"]).mean().mean(axis=0)
        return {
            **drawn,
            "capacity": self.tightness * drawn["processing_time"] @ drawn["bom"] @ demand,
            **given,
        }

    def _explicit(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Data given outright need no drawing, but may leave their labels out."""
        if self.given():
            raise InputError(
                f"{listed(self.given())}: this only shapes a generated instance, but `bom` is given"
            )
        if not given.keys() & {"machines", "processing_time", "capacity"}:
            given = {**given, "machines": ["none"], "processing_time": 0.0, "capacity": np.inf}
        for name in ("price", "component_cost", "processing_time", "capacity"):
            if name not in given:
                raise InputError(f"{name}: a value is required, since `bom` is given")
        return {**{axis: implied_labels(axis, given) for axis in NOUNS if axis not in given}, **given}

    def _is_cost_range(self, given: Mapping[str, Any]) -> bool:
        """Listing 4 calls its range of costs `component_cost`, which is otherwise a cost by component."""
        cost = given.get("component_cost")
        if not (isinstance(cost, list | tuple) and len(cost) == 2):
            return False
        return self.dict_stoch is not None or ("n_components" in self.given() and self.n_components != 2)

    def _drawn(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """All but the capacity. It depends on the settings and the labels alone."""
        named = {axis: given[axis] for axis in NOUNS if is_list(given.get(axis)) and len(given[axis])}
        items, components, machines = (
            len(named[axis]) if axis in named else getattr(self, f"n_{axis}") for axis in NOUNS
        )
        rows = components if self.shape == "random" else items + 1
        check_limit("array_cells", rows * (items + machines), "the instance")
        rng = np.random.default_rng(self.instance_seed)
        bom = self._bom(components, items, rng)
        if "components" in named and len(bom) != components:
            raise InputError(
                f"components: the {self.shape} shape with {items} items has {len(bom)}, got {components}"
            )
        cost = rng.uniform(*self.component_cost_interval, len(bom)).round(2)
        time = rng.integers(*self.processing_time_interval, (machines, len(bom))).astype(float)
        return {
            **{
                axis: numbered(axis, count)
                for axis, count in zip(NOUNS, (items, len(bom), machines), strict=True)
            },
            **named,
            "bom": bom,
            "component_cost": cost,
            "holding_cost": (self.perc_inventory * cost).round(6),
            "processing_time": time,
            "price": (cost @ bom * (1 + self._margins(items, rng))).round(2),
        }

    def _bom(self, components: int, items: int, rng: np.random.Generator) -> Array:
        if self.shape == "M":  # an item for each component, and one that takes them all
            used = np.c_[np.eye(items - 1), np.ones(items - 1)] if items > 1 else np.ones((1, 1))
        elif self.shape == "W":  # a component for each item, and one that they share
            used = np.r_[np.eye(items), np.ones((1, items))]
        elif self.shape == "nested":  # each item takes the components of the one before, and one more
            used = np.triu(np.ones((items, items)))
        else:
            used = self._random_use(components, items, rng)
        return used * rng.integers(max(self.gozinto_factor[0], 1), self.gozinto_factor[1], used.shape)

    def _random_use(self, components: int, items: int, rng: np.random.Generator) -> Array:
        common, specific = self.n_common_components, self.n_specific_components
        if "n_specific_components" not in self.given():
            specific = min(specific, components // 5)
        if common + specific > components:
            raise InputError(
                f"n_common_components and n_specific_components add up to more than {components} components"
            )
        used = np.zeros((components, items))
        used[np.arange(specific), np.resize(rng.permutation(items), specific)] = 1
        used[specific : specific + common] = 1
        others = np.arange(specific + common, components)
        fewest, most = self.components_per_item
        for item in range(items):
            wanted = int(rng.integers(fewest, most + 1) - used[:, item].sum())
            used[rng.choice(others, min(max(wanted, 0), len(others)), replace=False), item] = 1
        for component in np.flatnonzero(~used.any(axis=1)):
            item, sizes = int(rng.integers(items)), used.sum(axis=0)
            used[component, item if sizes[item] < most else sizes.argmin()] = 1
        for item in np.flatnonzero(~used.any(axis=0)).tolist():
            used[rng.integers(components), item] = 1
        return used

    def _margins(self, items: int, rng: np.random.Generator) -> Array:
        shares = np.cumsum([self.perc_low_margin_item, self.perc_medium_margin_item])
        band = np.searchsorted(np.round(shares * items), np.arange(items), side="right")
        ranges = np.array([self.profit_margin_low, self.profit_margin_medium, self.profit_margin_high])
        return rng.uniform(*ranges[rng.permutation(band)].T)


class MultistageGenerator(TwoStageGenerator):
    """The smaller instance of the multistage experiments."""

    n_items: PositiveInt = Field(10, description="items")
    n_components: PositiveInt = Field(30, description="components")
    n_specific_components: NonNegativeInt = Field(5, description="components that one item uses")
    tightness: NonNegativeFloat = Field(1.0, description="capacity, as a share of what mean demand needs")


def _marginal(stochastic: Mapping[str, Any]) -> dict[str, Any]:
    """Listing 4's description of demand, as a process."""
    for key in sorted(stochastic.keys() - {"dependency", "marginal"}):
        raise InputError("dict_stoch: " + unknown("key", key, ["dependency", "marginal"]))
    dependency, marginal = stochastic.get("dependency", {}), stochastic.get("marginal", {})
    if not (isinstance(dependency, Mapping) and isinstance(marginal, Mapping) and "distr" in marginal):
        raise InputError(
            "dict_stoch: expected the tables `dependency` and `marginal`, the second with `distr`"
        )
    if dependency.get("copula", "ind") != "ind":
        raise InputError(
            "dict_stoch.dependency.copula: only 'ind' is known; for others set demand.correlation"
        )
    spelling = {"distr": "kind", "mu": "mean", "sigma": "sd", "std": "sd"}
    process = {spelling.get(str(key), str(key)): value for key, value in marginal.items()}
    if "variance" in process:
        process["sd"] = np.sqrt(numbers("dict_stoch.marginal.variance", process.pop("variance"), low=0))
    return {**process, "kind": "normal" if process["kind"] == "norm" else process["kind"]}
