"""Blocks of time, held out in turn. A fold's maps are made from its training fixes alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from hrgis._cluster import spread
from hrgis._errors import InputError, collected_warnings, count
from hrgis._runtime import progress
from hrgis._types import Floats
from hrgis.fitting.animal import fit_track
from hrgis.fitting.home import time_blocks
from hrgis.fitting.plan import HOMES, Plan
from hrgis.fitting.result import Fit
from hrgis.landscape.landscape import naming
from hrgis.solve.analytic import analytic_steady_state
from hrgis.solve.steady import steady_state
from hrgis.telemetry.relocations import Relocations
from hrgis.utilization import measures
from hrgis.utilization.isopleths import thresholds
from hrgis.utilization.smoothing import cross_validated_bandwidth, kernel_mass, reference_bandwidth

MOST_FOLDS = 50
_TOLERANCE = 1e-4  # a tenth of the uniform share in the log score

_Out = TypeVar("_Out")


@dataclass(frozen=True)
class Marks:
    """One map's marks for the held-out fixes, a row for each: by level, and by Boyce class."""

    log_score: Floats
    inside: Floats
    boyce: Floats

    @classmethod
    def joined(cls, parts: list[Marks]) -> Marks:
        return cls(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


class Fold:
    """One block held out. `held_out` are its fixes on the study area, as cells."""

    def __init__(self, track: Relocations, plan: Plan, folds: int, block: int) -> None:
        self.plan, self.grid, self.valid = plan, plan.landscape.grid, plan.landscape.valid
        held = time_blocks(len(track), folds) == block
        self.training = track._subset(~held)
        row, column, inside = self.grid._cells(*track.xy(self.grid.crs))
        scored = held & inside & self.valid[row, column]
        self.held_out = row[scored], column[scored]
        self.times = track.fixes["timestamp"][held]

    @cached_property
    def bandwidths(self) -> dict[str, float]:
        """The reference and the cross-validated bandwidth of the training fixes, in metres."""
        x, y = self.training.xy(self.grid.crs)
        tuned = cross_validated_bandwidth(x, y, grid=self.grid, valid=self.valid)
        unit = self.grid.unit_m
        return {"reference": reference_bandwidth(x, y) * unit, "cv": tuned * unit}

    def fit(self, plan: Plan) -> Fit:
        if plan.home == "familiar" and isinstance(plan.bandwidth, str):
            plan = replace(plan, bandwidth=self.bandwidths[plan.bandwidth])
        return fit_track(self.training, plan)

    def steady(self, fit: Fit) -> Floats:
        return steady_state(fit.model, tolerance=_TOLERANCE).values

    def kde(self, bandwidth: str) -> Floats:
        """On the study area alone, like the models."""
        sigma = self.bandwidths[bandwidth] / self.grid.unit_m
        mass = kernel_mass(*self.training.xy(self.grid.crs), self.grid, sigma)
        return np.where(self.valid, mass, np.nan)

    def marks(self, weights: Floats, levels: list[float]) -> Marks:
        mass = weights / np.nansum(weights)
        at_fixes = mass[self.held_out]
        return Marks(
            measures.log_scores(mass, at_fixes),
            (at_fixes[:, None] >= thresholds(mass, levels)) * 1.0,
            measures.boyce_shares(mass, at_fixes),
        )


def score_maps(levels: list[float], fold: Fold) -> tuple[dict[str, Marks], dict[str, Any]]:
    """The marks of the model and of each baseline, and facts about the fold."""
    plan, fit = fold.plan, fold.fit(fold.plan)
    makers: dict[str, Callable[[], Floats]] = {
        "master": lambda: fold.steady(fit),
        "analytic": lambda: analytic_steady_state(fit.model).values,
        "preference": lambda: fit.model.preference,
        "home": lambda: fold.steady(fold.fit(plan.with_closed_form(selected=()))),
        "kde_reference": lambda: fold.kde("reference"),
        "kde_cv": lambda: fold.kde("cv"),
    }
    if plan.home == "none":
        del makers["home"]
    marks = {name: fold.marks(make(), levels) for name, make in makers.items()}
    notes = fit.coefficients["note"]
    return marks, {
        "first": fold.times.iloc[0],
        "last": fold.times.iloc[-1],
        "fixes": len(fold.held_out[0]),
        "steps_fitted": fit.steps_used,
        "bandwidth_reference": fold.bandwidths["reference"],
        "bandwidth_cv": fold.bandwidths["cv"],
        "unsettled": list(notes.index[notes != ""]),
    }


def score_homes(fold: Fold) -> dict[str, Floats]:
    """The held-out fixes' log scores under each home term."""
    scores = {}
    for home in HOMES:
        mass = fold.steady(fold.fit(fold.plan.with_closed_form(home=home)))
        scores[home] = measures.log_scores(mass, mass[fold.held_out])
    return scores


def _in_fold(
    work: Callable[[Fold], _Out], track: Relocations, plan: Plan, folds: int, block: int
) -> _Out:
    # The warnings of five near copies of a fit would drown those of the fit itself.
    with collected_warnings(), naming(f"With block {block + 1} of {folds} held out"):
        return work(Fold(track, plan, folds, block))


def check_folds(folds: int) -> int:
    if count(folds, "--folds", least=2) > MOST_FOLDS:
        raise InputError(f"--folds must be at most {MOST_FOLDS}, not {folds}.")
    return folds


def over_folds(
    work: Callable[[Fold], _Out],
    track: Relocations,
    plan: Plan,
    folds: int,
    label: str,
    scheduler: str | None,
) -> list[_Out]:
    """Do `work` on each fold, in order of time."""
    if len(track) < 2 * check_folds(folds):
        raise InputError(f"{len(track)} fixes are too few for {folds} folds.")
    track.steps(plan.landscape.grid.crs)  # refuses fixes with no times
    results = []
    with progress(label, folds) as advance:
        for result in spread(partial(_in_fold, work, track, plan, folds), range(folds), scheduler):
            results.append(result)
            advance(1)
    return results
