"""Mesa agents whose state lies in one array, so that a compiled kernel can step them all at once.

An agent whose `step` is the built-in one is *plain*. Plain agents move in a batch, and every other
agent gets its own `step()` call, in random order.
"""

from __future__ import annotations

import time
from typing import Any, ClassVar

import mesa
import numpy as np
from numpy.typing import NDArray

from hrgis._errors import count
from hrgis._runtime import progress
from hrgis._types import Floats, Ints

AGENT_BYTES = 900  # a Mesa agent with its entries in the model's sets
_BATCH_SECONDS = 0.25  # between chances to see Ctrl-C and to show progress
_BEHAVIOUR = ("step", "move")


class Member(mesa.Agent):  # type: ignore[misc]
    """An agent that owns a row of its model's `_state` and `_streams`."""

    model: Any
    position: Any

    def __init__(self, model: Population) -> None:
        self._row: int = model._claim_row()
        super().__init__(model)

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)
        if name in _BEHAVIOUR or name == "__class__":
            self.model._sorted = None

    @property
    def pos(self) -> Any:
        """Mesa's name for `position`."""
        return self.position

    @pos.setter
    def pos(self, point: Any) -> None:
        if point is not None:  # as Mesa sets it for a new agent
            self.position = point

    def step(self) -> None:
        """What the agent does in each step of the model. Override it freely."""
        self.move()

    def move(self) -> None:
        """Take one step by the model's own rule."""
        if self._row >= 0:
            self.model._move(np.array([self._row]))

    @property
    def _values(self) -> Floats:
        """Its row of the state; a removed agent keeps its last."""
        return self.model._state[self._row] if self._row >= 0 else self._last

    def _release(self) -> int:
        self._last: Floats = self._values.copy()
        row, self._row = self._row, -1
        return row


_BUILT_IN = {name: getattr(Member, name) for name in _BEHAVIOUR}


class Population(mesa.Model):  # type: ignore[misc]
    """A model of `Member` agents. A subclass gives `_WIDTH`, `_move`, `_observe` and `_run_batch`.

    Each row has a random stream of its own in `_streams`, so results do not depend on how rows
    are shared among threads or steps among batches.
    """

    _WIDTH: ClassVar[int]

    def __init__(self, rng: int | None) -> None:
        self._state: Floats = np.zeros((0, self._WIDTH))
        self._streams: NDArray[np.uint64] = np.zeros(0, np.uint64)
        self._free: list[int] = []
        self._sorted: tuple[Any, Ints, Ints, list[Any]] | None = None
        self._elapsed = 0
        self._recording, self._catching_up = True, False
        # Mesa wraps whatever `step` is when it starts, so every route to a step passes `_tick`.
        self._own_step = self.step
        self.__dict__["step"] = self._tick
        super().__init__(rng=None if rng is None else count(rng, "The seed"))
        self._mesa_step = vars(self)["step"]
        self._keys = np.random.default_rng(self.rng.integers(2**63))

    def _move(self, rows: Ints) -> None:
        """Move these rows one step."""
        raise NotImplementedError

    def _observe(self, rows: Ints) -> None:
        """End a step of the model, in which these are all the rows. Mind `_recording`."""
        raise NotImplementedError

    def _run_batch(self, rows: Ints, steps: int) -> None:
        """The same as `_move` then `_observe`, `steps` times over."""
        raise NotImplementedError

    def _before_step(self) -> None:
        """Called before each step or batch."""

    def _claim_row(self) -> int:
        if not self._free:
            old = len(self._state)
            extra = max(old, 64)
            self._state = np.concatenate([self._state, np.zeros((extra, self._WIDTH))])
            fresh = self._keys.integers(2**64, size=extra, dtype=np.uint64)
            self._streams = np.concatenate([self._streams, fresh])
            self._free = list(range(old + extra - 1, old - 1, -1))
        return self._free.pop()

    def register_agent(self, agent: Any) -> None:
        super().register_agent(agent)
        self._sorted = None

    def deregister_agent(self, agent: Any) -> None:
        super().deregister_agent(agent)
        if isinstance(agent, Member):
            self._free.append(agent._release())
        self._sorted = None

    def _sort(self) -> tuple[Ints, Ints, list[Any]]:
        """(every member's row, the plain members' rows, all other agents)"""
        plain_types = {
            kind
            for kind in self.agent_types
            if all(getattr(kind, name, None) is method for name, method in _BUILT_IN.items())
        }
        if self._sorted is None or self._sorted[0] != plain_types:
            rows, plain, others = [], [], []
            for agent in self.agents:
                if isinstance(agent, Member):
                    rows.append(agent._row)
                if type(agent) in plain_types and vars(agent).keys().isdisjoint(_BEHAVIOUR):
                    plain.append(agent._row)
                else:
                    others.append(agent)
            self._sorted = plain_types, np.array(rows, np.int64), np.array(plain, np.int64), others
        return self._sorted[1:]

    def step(self) -> None:
        """Step every agent once."""
        _, plain, others = self._sort()
        self._move(plain)
        for agent in self.random.sample(others, len(others)):
            if agent in self.agents:  # an earlier one may have removed it
                agent.step()

    def _tick(self, *arguments: Any, **keywords: Any) -> None:
        if not self._catching_up:
            self._before_step()
            self._own_step(*arguments, **keywords)
            self._observe(self._sort()[0])
            self._elapsed += 1

    def _can_batch(self) -> bool:
        return (
            type(self).step is _BUILT_IN_STEP
            and vars(self).get("step") is self._mesa_step
            and len(getattr(self, "_event_list", ())) <= 1  # from Mesa 3.5, events besides `step`
            and not self._sort()[2]
        )

    def run(self, steps: int, *, record: bool = True) -> None:
        """Take `steps` steps, exactly as that many calls of `step` would, but faster if it can.

        With ``record=False`` they are a burn-in, left out of the results. The run ends early if
        `running` is set to false.
        """
        left, length = count(steps, "The number of steps"), 1
        before, self._recording = self._recording, record
        try:
            with progress("Simulating" if record else "Burning in", left) as advance:
                while left and self.running:
                    taken = 1
                    if self._can_batch():
                        began, taken = time.perf_counter(), min(length, left)
                        self._batch(taken)
                        pace = _BATCH_SECONDS / max(time.perf_counter() - began, 1e-6)
                        length = max(1, int(taken * min(pace, 16)))
                    else:
                        self.step()
                    left -= taken
                    advance(taken)
        finally:
            self._recording = before

    def _batch(self, steps: int) -> None:
        self._before_step()
        self._run_batch(self._sort()[0], steps)
        self._elapsed += steps
        self._catching_up = True  # Mesa's own clock may only be moved by Mesa
        try:
            for _ in range(steps):
                self.step()
        finally:
            self._catching_up = False


_BUILT_IN_STEP = Population.step
