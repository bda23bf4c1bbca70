"""The steady state of Eq. 8 by preconditioned GMRES, stopped on an estimate of its error.

A small residual proves little: mass split wrongly between two weakly linked patches hardly
shows in it. So a known error is planted first. The solver must remove it from all the habitat
that matters, and how far the residual understated it on the way scales the real estimate.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from hrgis._errors import ConvergenceError
from hrgis._runtime import progress
from hrgis._types import Floats
from hrgis.solve.master import MasterEquation
from hrgis.solve.preconditioner import Preconditioner

FEWEST_VECTORS = 20
_MOST_VECTORS = 100
_BASIS_BYTES = 1e9
_SAFETY = 2.0
_REMOVED = 0.02  # a planted error counts as gone where it is down to this share of its size


def smooth_noise(shape: tuple[int, ...]) -> Floats:
    """A fixed random field of order 1 that differs between any two patches."""
    rng = np.random.default_rng(0)
    field = np.zeros(shape)
    for knots, size in ((2, 1.0), (5, 0.7), (17, 0.3)):
        zoom = [cells / knots for cells in shape]
        field += size * ndimage.zoom(
            rng.standard_normal((knots, knots)), zoom, order=1, mode="nearest"
        )
    return field


def weighting(steady: Floats) -> Floats:
    """Divided by this, a reversible Eq. 8 is symmetric."""
    return np.sqrt(steady + 1e-12 * steady.max())


class _Gmres:
    """Restarted GMRES towards a state that Eq. 8 leaves as it is."""

    def __init__(
        self,
        equation: MasterEquation,
        precondition: Preconditioner,
        most: int,
        advance: Callable[[float], None],
    ) -> None:
        self._equation, self._precondition, self._most = equation, precondition, most
        self._advance = advance
        self._scale = weighting(precondition.guess).ravel()
        room = int(np.clip(_BASIS_BYTES / self._scale.nbytes, FEWEST_VECTORS, _MOST_VECTORS))
        self._basis = np.empty((room + 1, self._scale.size))
        self.understatement = 1.0

    def _correction(self, state: Floats) -> Floats:
        """The preconditioned residual, weighted."""
        self._advance(1)
        state = state.reshape(self._equation.shape)
        return self._precondition(self._equation.apply(state) - state).ravel() / self._scale

    def iterates(
        self, state: Floats, enough: Callable[[float], bool]
    ) -> Iterator[tuple[Floats, float]]:
        """Yield (state, L1 size of its preconditioned residual) whenever that size is `enough`.

        A last pair is yielded when progress or the applications run out.
        """
        basis, state, best, stalls = self._basis, state.ravel(), np.inf, 0
        while True:
            residual = self._correction(state)
            norm, size = float(np.linalg.norm(residual)), float(np.abs(residual) @ self._scale)
            stalls = stalls + 1 if norm > 0.9 * best else 0
            best = min(best, norm)
            spent = self._equation.applications >= self._most or stalls == 2 or not norm > 0
            if spent or enough(size):
                yield state.reshape(self._equation.shape), size
            if spent:
                return
            basis[0] = residual / norm
            hessenberg = np.zeros((len(basis), len(basis) - 1))
            for k in range(1, len(basis)):
                vector = -self._correction(basis[k - 1] * self._scale)
                before = np.linalg.norm(vector)
                for _ in range(2):
                    overlaps = basis[:k] @ vector
                    vector -= overlaps @ basis[:k]
                    hessenberg[:k, k - 1] += overlaps
                    if (after := float(np.linalg.norm(vector))) > 0.05 * before:
                        break
                hessenberg[k, k - 1] = after
                basis[k] = vector / (after or 1.0)
                small, wanted = hessenberg[: k + 1, :k], norm * np.eye(k + 1)[0]
                amounts, _, _, singular = np.linalg.lstsq(small, wanted, rcond=1e-15)
                self.understatement = max(self.understatement, 1 / max(singular[-1], 1e-300))
                left = wanted - small @ amounts
                # The true residual costs an application, so first judge it by its 2-norm.
                shrunk = float(np.linalg.norm(left)) / norm
                if shrunk < 1e-10 or self._equation.applications + 1 >= self._most:
                    break
                if enough(size * shrunk / 3):
                    remaining = float(np.abs(left @ basis[: k + 1]) @ self._scale)
                    if enough(remaining):
                        moved = state + (amounts @ basis[:k]) * self._scale
                        yield moved.reshape(self._equation.shape), remaining
            state = state + (amounts @ basis[:k]) * self._scale


def solve(
    equation: MasterEquation,
    precondition: Preconditioner,
    start: Floats,
    tolerance: float,
    most: int,
) -> tuple[Floats, float]:
    """The steady state reached from `start`, and an estimate of its L1 error."""
    with progress("Solving the master equation") as advance:
        gmres = _Gmres(equation, precondition, most, advance)
        size = (precondition.guess + start) / 2
        planted = precondition.balanced(size * smooth_noise(equation.grid.shape))
        size, unseen = size.sum(axis=0), np.inf
        for error, residual in gmres.iterates(planted, lambda _: True):
            left = np.abs(error.sum(axis=0))
            unseen = float(left[left > _REMOVED * size].sum())
            if left.sum() > tolerance * 1e-3:
                gmres.understatement = max(gmres.understatement, left.sum() / max(residual, 1e-300))
            if unseen < tolerance / 4:
                break
        else:
            raise ConvergenceError(
                f"after {equation.applications} applications of Eq. 8 the error could still be L1 "
                f"{unseen:.1g}, against a tolerance of {tolerance:g}. {_advice(equation, most)}"
            )

        def estimate(residual: float) -> float:
            return float(_SAFETY * gmres.understatement * residual + unseen)

        for state, residual in gmres.iterates(start, lambda size: estimate(size) <= tolerance):
            if estimate(residual) <= tolerance:
                return state, estimate(residual)
    raise ConvergenceError(
        f"after {equation.applications} applications of Eq. 8 the error estimate is L1 "
        f"{estimate(residual):.2g}, above the tolerance of {tolerance:g}. {_advice(equation, most)}"
    )


def _advice(equation: MasterEquation, most: int) -> str:
    if equation.applications >= most:
        return "Allow more with --max-applications, or raise --tolerance."
    return (
        "Round-off stops further progress, as when parts of the habitat are linked only by very "
        "rare steps. Raise --tolerance, solve each part alone, or use `hrgis simulate`."
    )
