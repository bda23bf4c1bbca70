"""The relaxation time: how long the slowest departure from the steady state takes to fade."""

import math

import numpy as np
from scipy import linalg

from hrgis._errors import ConvergenceError
from hrgis._runtime import Advance, progress, serial_blas
from hrgis._types import Floats
from hrgis.movement.model import MovementModel, as_model
from hrgis.solve import walk
from hrgis.solve.krylov import smooth_noise, weighting
from hrgis.solve.master import MasterEquation
from hrgis.solve.preconditioner import Preconditioner
from hrgis.solve.steady import steady_state
from hrgis.utilization.distribution import UtilizationDistribution

_AFFORDABLE = 12_000_000
_BASIS = 10
_KEPT = 3  # of the slowest modes, when the basis is full
_MOST_APPLICATIONS = 300
_SETTLED = 1e-3
_RESOLVED = 1e-13  # smaller rates are round-off


def is_affordable(model: MovementModel) -> bool:
    """Whether the relaxation time takes seconds, not minutes."""
    headings = walk.heading_count(model.steps.kappa)
    return model.grid.size * math.prod(walk.refinement(model)) * (headings + 3) <= _AFFORDABLE


def relaxation_time(model: MovementModel, steady: UtilizationDistribution | None = None) -> float:
    """The steps in which the slowest departure from the steady state shrinks by a factor e.

    An animal needs about three times as long to forget where it started. It is −1 / ln|λ| for
    the eigenvalue λ of Eq. 8 nearest to 1, and infinite if parts of the habitat are cut off.

    Parameters
    ----------
    steady
        The model's `steady_state`, if it is at hand.
    """
    model = as_model(model)
    steady = steady or steady_state(model)
    if steady.info.get("parts", 1) > 1:
        return math.inf
    with progress("Finding the relaxation time") as advance:
        equation = MasterEquation.at_rest(model, walk.refinement(model), 2 * _BASIS + 12)
        if np.count_nonzero(equation.w) == 1:
            return 0.0
        precondition = Preconditioner(equation, None)
        state = precondition.guess
        if not walk.is_reversible(model):
            state = np.nan_to_num(steady.values)[None] if steady._state is None else steady._state
            state = state.reshape(equation.shape) / state.sum()
        rate = _slowest_rate(equation, precondition, state, advance)
    if rate.real < _RESOLVED:
        return math.inf
    shrink = abs(rate) ** 2 - 2 * rate.real  # |1 − rate|² − 1, without cancellation
    return -2 / math.log1p(shrink) if shrink > -1 else 0.0


@serial_blas()
def _slowest_rate(
    equation: MasterEquation, precondition: Preconditioner, steady: Floats, advance: Advance
) -> complex:
    """The least eigenvalue of 1 − Eq. 8 among states of no net mass, by Davidson's method."""
    scale = weighting(steady).ravel()
    basis, images = np.empty((2, _BASIS, scale.size))
    small = np.zeros((_BASIS, _BASIS))
    direction = precondition.guess * smooth_noise(equation.grid.shape)
    for _ in range(3):  # the preconditioner alone brings out the slow modes
        direction = precondition(direction)
    size = 0
    rates: list[complex] = []
    while equation.applications < _MOST_APPLICATIONS:
        vector = direction.ravel() / scale
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector -= (basis[:size] @ vector) @ basis[:size]
        if rates and not np.linalg.norm(vector) > 1e-9 * before:
            return rates[-1]
        basis[size] = vector / np.linalg.norm(vector)
        state = (basis[size] * scale).reshape(equation.shape)
        images[size] = (state - equation.apply(state)).ravel() / scale
        advance(1)
        size += 1
        small[:size, size - 1] = basis[:size] @ images[size - 1]
        small[size - 1, :size] = images[:size] @ basis[size - 1]
        values, modes = np.linalg.eig(small[:size, :size])
        order = np.argsort(values.real)
        rate, mode = complex(values[order[0]]), modes[:, order[0]]
        rates.append(rate)
        if rate.real < _RESOLVED or (
            len(rates) > 4
            and abs(rates[-4] - rate) < _SETTLED * min(abs(rate), abs(1 - rate) + 0.01)
        ):
            return rate
        part = np.imag if rate.imag and len(rates) % 2 else np.real
        residual = part(mode) @ images[:size] - part(rate * mode) @ basis[:size]
        direction = precondition((residual * scale).reshape(equation.shape))
        if size == _BASIS:
            slow = modes[:, order[:_KEPT]]
            kept = linalg.orth(np.hstack([slow.real, slow.imag]))
            size = kept.shape[1]
            basis[:size], images[:size] = kept.T @ basis, kept.T @ images
            small[:size, :size] = kept.T @ small @ kept
    raise ConvergenceError(
        f"the relaxation time did not settle in {_MOST_APPLICATIONS} applications of Eq. 8. "
        f"It had reached {1 / abs(rates[-1]):.3g} steps."
    )
