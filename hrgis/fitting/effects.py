"""A layer's part in a fit: the columns that are fitted, and the terms that are reported.

Columns are centred and scaled, and classes are set against the commonest, which keeps the
arithmetic sound. Terms are in the layer's own units and against its lowest class. Each term is
a sum of columns' coefficients, given as ``{column: factor}``.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hrgis._errors import InputError
from hrgis._types import Floats

Sum: TypeAlias = dict[str, float]
_FARTHEST = 1e9  # times the span of the values at the fixes


@dataclass(frozen=True)
class Slope:
    """A continuous layer, and perhaps its square."""

    name: str
    middle: float
    scale: float
    squared: bool = False

    @classmethod
    def of(cls, name: str, seen: Floats, around: Floats, squared: bool = False) -> "Slope":
        """Scaled by the values `seen` at the fixes or, if they are all one, by those `around`."""
        ends = float(np.nanmin(around)), float(np.nanmax(around))
        scale = float(seen.max()) - float(seen.min()) or ends[1] - ends[0] or 1.0
        middle = float(np.mean(seen, dtype=float))
        far = max(ends, key=lambda value: abs(value - middle))
        if abs(far - middle) > _FARTHEST * scale:
            raise InputError(
                f"{name!r} reaches {far:g}, while at the fixes it is near {middle:.4g}. If that "
                f"marks nodata, say so: PATH|nodata={far:.9g}. Otherwise fit the layer's log."
            )
        return cls(name, middle, scale, squared)

    @property
    def names(self) -> list[str]:
        return [self.name, f"{self.name}^2"][: 1 + self.squared]

    def columns(self, values: Floats) -> Iterator[Floats]:
        scaled = np.subtract(values, self.middle, dtype=float)
        scaled /= self.scale
        yield scaled
        if self.squared:
            yield scaled**2

    def terms(self, unsure: Collection[str]) -> dict[str, Sum]:
        if not self.squared:
            return {self.name: {self.name: 1 / self.scale}}
        square = self.names[1]
        return {
            self.name: {self.name: 1 / self.scale, square: -2 * self.middle / self.scale**2},
            square: {square: self.scale**-2},
        }

    def origin(self, unsure: Collection[str]) -> Sum:
        """The columns' effect where the reported term has none. Not for squares."""
        return {self.name: -self.middle / self.scale}


@dataclass(frozen=True)
class Classes:
    """A layer of classes.

    `codes` has every class in the study area, lowest first. Those in `own` have a column, those
    in `barred` weigh nothing, and the rest are taken to be like `base`, the commonest.
    """

    name: str
    codes: dict[str, float]
    base: str
    own: tuple[str, ...]
    barred: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [self.term(label) for label in self.own]

    @property
    def guessed(self) -> list[str]:
        return [c for c in self.codes if c not in (self.base, *self.own, *self.barred)]

    def term(self, label: str) -> str:
        return f"{self.name}={label}"

    def columns(self, values: Floats) -> Iterator[Floats]:
        return ((values == self.codes[label]).astype(np.float32) for label in self.own)

    def reference(self, unsure: Collection[str]) -> str:
        """The lowest class with a sound estimate."""
        sound = [c for c in self.own if self.term(c) not in unsure]
        return next(label for label in self.codes if label == self.base or label in sound)

    def terms(self, unsure: Collection[str]) -> dict[str, Sum]:
        reference = self.reference(unsure)
        against = {column: -factor for column, factor in self.origin(unsure).items()}
        return {
            self.term(label): against | ({self.term(label): 1.0} if label in self.own else {})
            for label in self.codes
            if label != reference and label not in self.barred
        }

    def origin(self, unsure: Collection[str]) -> Sum:
        """The columns' effect in the reference class."""
        reference = self.reference(unsure)
        return {} if reference == self.base else {self.term(reference): 1.0}


Effect: TypeAlias = Slope | Classes
