"""What the viewer shows: a model, the solver's answer, and animals measured against it."""

from __future__ import annotations

from typing import Any

import numpy as np

from hrgis._types import Floats
from hrgis.agents.world import HomeRangeModel
from hrgis.movement.model import MovementModel
from hrgis.solve.steady import steady_state
from hrgis.utilization.distribution import UtilizationDistribution


class Scene:
    """Everything that outlasts a press of Reset. Bad settings are refused here, not on the page."""

    def __init__(
        self, movement: MovementModel, title: str, start: Any, agents: int, seed: int
    ) -> None:
        self.movement, self.title, self.agents, self.seed = movement, title, agents, seed
        self.master = steady_state(movement)
        self.start = self.master if start == "stationary" else start
        Watched(self, agents, seed).step()  # which also compiles the step


class Watched(HomeRangeModel):
    """Animals that keep a `history` of (step, L1 from the solver's map, sampling noise)."""

    def __init__(self, scene: Scene, agents: int, rng: int) -> None:
        super().__init__(scene.movement, agents, rng, start=scene.start)
        self.scene = scene
        self.history: list[tuple[int, float, float]] = []
        self._latest: UtilizationDistribution | None = None

    def measure(self) -> UtilizationDistribution | None:
        """Their distribution so far, entered in `history`; ``None`` before the first step."""
        if self._elapsed > (self.history[-1][0] if self.history else 0):
            ud = self._latest = self.utilization()
            distance = ud.distance(self.scene.master)
            self.history.append((self._elapsed, distance, ud.info["sampling_noise"]))
        return self._latest

    def places(self, most: int) -> Floats:
        """(x, y) of the first animals."""
        return np.array([animal.position for animal in self.agents.select(at_most=most)])
