"""Eq. 2-3 on a mesh, and their exact linearisation. Arrays are [pack, cell].

The unknowns are the scent p and ``φ = ln v``, where ``v = exp(−αh) u``. In logarithms use stays
positive, and is as accurate deep in a neighbour's territory as at home.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import linalg

from hrgis._runtime import thread_map
from hrgis._types import Floats
from hrgis.territory.flow import Flow, Inverse
from hrgis.territory.mesh import Mesh

_T = TypeVar("_T")

_RESTART, _RESTARTS = 30, 5
_TAIL_WEIGHT = 1e-3
_THREADED_CELLS = 4000


class Parameters(NamedTuple):
    alpha: float
    beta: float
    overmarking: float


class State(NamedTuple):
    """φ, scaled so that each pack's use integrates to 1, and p."""

    phi: Floats
    scent: Floats


def foreign(scent: Floats) -> Floats:
    """P: for each pack, the scent of all the others."""
    return np.asarray(scent.sum(axis=0) - scent)


@dataclass(frozen=True, eq=False)
class Equations:
    """The packs that share one mesh. `prey` is on the raster's cells, centred on zero."""

    mesh: Mesh
    prey: Floats
    parameters: Parameters

    @cached_property
    def lift(self) -> Floats:
        """u / v."""
        return self.mesh.mean(np.exp(self.parameters.alpha * self.prey))

    @property
    def is_uncoupled(self) -> bool:
        """Whether no pack ever turns, so that u ∝ exp(αh)."""
        return self.parameters.beta == 0 or 1 in self.mesh.distance.shape

    @property
    def steepness(self) -> float:
        """The e-folds by which use falls across one cell of a typical neighbour's ground."""
        packs, cells = self.mesh.distance.shape
        return float(self.parameters.beta * packs / np.sqrt(self.mesh.area.sum() * cells))

    def use(self, phi: Floats) -> Floats:
        return np.asarray(np.exp(phi) * self.lift)

    def normalised(self, phi: Floats) -> Floats:
        phi = phi - phi.max(axis=1, keepdims=True)
        return np.asarray(phi - np.log(self.use(phi) @ self.mesh.area)[:, None])

    def marking(self, state: State) -> Floats:
        """∂p/∂t."""
        laid = self.use(state.phi) * (1 + self.parameters.overmarking * foreign(state.scent))
        return np.asarray(laid - state.scent)

    def gain_reaches(self, use: Floats, gain: float) -> bool:
        """Whether, in some cell, over-marking lays `gain` marks or more for each that decays."""
        rate = self.parameters.overmarking * use
        return bool(len(use) > 1 and (rate / (gain + rate)).sum(axis=0).max() >= 1)

    def steady_scent(self, use: Floats) -> Floats:
        """Eq. 3 at rest, which needs a gain below 1."""
        share = use / (1 + self.parameters.overmarking * use)
        return np.asarray(share / (1 - self.parameters.overmarking * share.sum(axis=0)))


class Linearised:
    """The coupled equations near a state. `inverses` may come from a state close by."""

    def __init__(
        self, equations: Equations, state: State, inverses: list[Inverse] | None = None
    ) -> None:
        self.equations, self.state = equations, state
        mesh, (_, beta, _) = equations.mesh, equations.parameters
        self.use, self.foreign = equations.use(state.phi), foreign(state.scent)
        self.packs = self._each(
            lambda i: Flow(mesh.faces, mesh.distance[i], state.phi[i], beta * self.foreign[i])
        )
        self.inverses = inverses or self._each(lambda i: self.packs[i].inverse())
        self.cycles = 0

    def step(self, damping: float, accuracy: float) -> tuple[State, bool]:
        """The change over an implicit step of Eq. 3 that lasts 1 / `damping`, with Eq. 2 at rest.

        No damping makes it Newton's step, and infinite damping holds the scent still. Also says
        whether the linear solve reached its accuracy.
        """
        imbalance = np.array([pack.imbalance for pack in self.packs])
        return self._solve(imbalance, self.equations.marking(self.state), damping, accuracy)

    def slope(self, parameter: str, accuracy: float) -> State:
        """How a steady state moves with one of the `Parameters`."""
        equations, use = self.equations, self.use
        flows = marks = shift = np.zeros_like(use)
        if parameter == "alpha":
            prey, (alpha, _, overmarking) = equations.prey, equations.parameters
            rise = equations.mesh.mean(prey * np.exp(alpha * prey)) / equations.lift
            shift = self._mean(rise)
            marks = use * (rise - shift) * (1 + overmarking * self.foreign)
        elif parameter == "beta":
            flows = np.array([p.push @ P for p, P in zip(self.packs, self.foreign, strict=True)])
        else:
            marks = use * self.foreign
        (phi, scent), _ = self._solve(flows, marks, 0.0, accuracy)
        return State(phi - shift, scent)

    def _mean(self, values: Floats) -> Floats:
        """Under each pack's use."""
        return np.asarray((self.use * values) @ self.equations.mesh.area)[:, None]

    def _each(self, function: Callable[[int], _T]) -> list[_T]:
        packs = range(len(self.use))
        return (
            thread_map(function, packs)
            if self.use.shape[1] > _THREADED_CELLS
            else [*map(function, packs)]
        )

    def _solve(
        self, flows: Floats, marks: Floats, damping: float, accuracy: float
    ) -> tuple[State, bool]:
        """GMRES on δφ, with δp eliminated cell by cell, so a cycle's cost is linear in packs."""
        use, (_, beta, overmarking) = self.use, self.equations.parameters
        kept = 1 / (1 + damping + overmarking * use)
        echo = overmarking * use * kept
        echo /= 1 - echo.sum(axis=0)
        laid = use * (1 + overmarking * self.foreign)

        def scent(source: Floats) -> Floats:
            own = source * kept
            return np.asarray(own + echo * own.sum(axis=0))

        # Errors count in proportion to use, but never for nothing.
        scale = np.sqrt(use / use.max(axis=1, keepdims=True)) + _TAIL_WEIGHT

        def preconditioned(right: Callable[[int], Floats]) -> Floats:
            self.cycles += 1
            phi = np.array(self._each(lambda i: self.inverses[i](right(i))))
            phi -= self._mean(phi)
            phi *= scale
            return phi.ravel()

        def apply(scaled: Floats) -> Floats:
            phi = scaled.reshape(use.shape) / scale
            drift = beta * foreign(scent(laid * phi))
            packs = self.packs
            return preconditioned(
                lambda i: (
                    packs[i].spread @ (phi[i] - phi[i, packs[i].pin]) - packs[i].push @ drift[i]
                )
            )

        drift = beta * foreign(scent(marks))
        right = preconditioned(lambda i: flows[i] + self.packs[i].push @ drift[i])
        operator = linalg.LinearOperator((use.size,) * 2, apply, dtype=float)
        scaled, failed = linalg.gmres(
            operator, right, rtol=accuracy, atol=1e-11, restart=_RESTART, maxiter=_RESTARTS
        )
        phi = scaled.reshape(use.shape) / scale
        return State(phi, scent(marks + laid * phi)), failed == 0
