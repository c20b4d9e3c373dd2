"""Names for the entries of a flat vector."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown


@dataclass(frozen=True)
class Field:
    """A named scalar (`labels` is None) or labelled vector."""

    name: str
    labels: tuple[str, ...] | None = None

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def entries(self) -> list[str]:
        return [self.name] if self.labels is None else [f"{self.name}[{label}]" for label in self.labels]


class Layout(Mapping[str, slice]):
    """Fields side by side in a flat vector; maps each name to its slice."""

    def __init__(self, fields: Iterable[Field]) -> None:
        self.fields = tuple(fields)
        self.size = 0
        self._slices = {}
        for field in self.fields:
            self._slices[field.name] = slice(self.size, self.size + field.size)
            self.size += field.size

    def __getitem__(self, name: str) -> slice:
        if name not in self._slices:
            raise KeyError(unknown("field", name, self._slices))
        return self._slices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._slices)

    def __len__(self) -> int:
        return len(self._slices)

    def __repr__(self) -> str:
        return f"Layout({', '.join(f'{field.name}: {field.size}' for field in self.fields)})"

    @property
    def entries(self) -> list[str]:
        """A name for each entry, such as `stock[flour]`."""
        return [entry for field in self.fields for entry in field.entries]

    def split(self, vector: Array) -> dict[str, Array]:
        """The fields of a vector, or of a batch of vectors."""
        return {name: vector[..., place] for name, place in self._slices.items()}

    def join(self, parts: Mapping[str, Any], count: int) -> Array:
        """A batch of `count` vectors from their fields; a field left out is zero."""
        vector = np.zeros((count, self.size))
        for name, part in parts.items():
            if name not in self._slices:
                raise InputError(unknown("field", name, self._slices))
            target, values = vector[:, self._slices[name]], np.asarray(part, dtype=float)
            if target.shape[1] == 1 and values.shape == (count,):
                values = values[:, None]
            if values.shape not in ((), target.shape[1:], target.shape):
                raise InputError(f"{name}: expected shape {target.shape}, got shape {values.shape}")
            target[:] = values
        return vector
