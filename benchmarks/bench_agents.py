"""The compiled agents against the ways that one would otherwise write them."""

import math

import landscapes
import mesa
import numpy as np
from harness import Row, isolated, seconds

import hrgis
from hrgis.solve.kernels import step_kernels

AGENTS, STEPS = 100_000, 200


def world_of(model, agents=AGENTS):
    world = hrgis.HomeRangeModel(model, agents, 1)
    world.run(5)  # loads the compiled code
    return world


def rate(world, threads=2, steps=STEPS):
    """Recorded steps a second."""
    hrgis.set_threads(threads)
    return len(world.agents) * steps / seconds(lambda: world.run(steps))


def numpy_rate(model, steps=10):
    """All animals at once by rejection, redrawing only those refused, with visits counted."""
    w, rng, cell = model.preference, np.random.default_rng(1), model.grid.cell[0]
    (rows, columns), shape = w.shape, model.steps.parameters["shape"]
    y, x = rng.uniform(0, rows, AGENTS), rng.uniform(0, columns, AGENTS)
    visits = np.zeros(w.size, int)

    def run():
        for _ in range(steps):
            waiting = np.arange(AGENTS)
            while len(waiting):
                length = rng.gamma(shape, model.steps.mean / shape / cell, len(waiting))
                angle = rng.uniform(0, 2 * np.pi, len(waiting))
                i, j = y[waiting] + length * np.sin(angle), x[waiting] + length * np.cos(angle)
                moved = (i >= 0) & (i < rows) & (j >= 0) & (j < columns)
                moved[moved] = (
                    rng.random(moved.sum()) < w[i[moved].astype(int), j[moved].astype(int)]
                )
                y[waiting[moved]], x[waiting[moved]] = i[moved], j[moved]
                waiting = waiting[~moved]
            np.add.at(visits, y.astype(int) * columns + x.astype(int), 1)

    return AGENTS * steps / seconds(run)


class WindowAnimal(mesa.Agent):
    """The usual Mesa animal: it weighs the cells of a cached window, and draws one."""

    def step(self):
        world, (i, j) = self.model, self.cell
        side = len(world.window)
        weights = np.cumsum(world.window * world.padded[i : i + side, j : j + side])
        down, across = divmod(
            int(np.searchsorted(weights, self.random.random() * weights[-1])), side
        )
        self.cell = i + down - side // 2, j + across - side // 2
        world.visits[self.cell] += 1


class RejectingAnimal(mesa.Agent):
    """The quickest Mesa animal in plain Python: it proposes steps until one is accepted."""

    def step(self):
        world, (i, j), random = self.model, self.cell, self.random
        while True:
            length, angle = random.gammavariate(*world.gamma), random.uniform(0, math.tau)
            y, x = i + length * math.sin(angle), j + length * math.cos(angle)
            inside = 0 <= y < world.w.shape[0] and 0 <= x < world.w.shape[1]
            if inside and random.random() < world.w[int(y), int(x)]:
                self.cell = y, x
                world.visits[int(y), int(x)] += 1
                return


def mesa_rate(model, kind, steps):
    world, cell = mesa.Model(rng=1), model.grid.cell[0]
    radius = model._lengths.reach(0.01)  # the window leaves out 1% of the steps
    world.window, world.w = step_kernels(model._lengths, radius, model.grid)[0], model.preference
    world.padded, world.visits = np.pad(world.w, len(world.window) // 2), np.zeros(world.w.shape)
    world.gamma = model.steps.parameters["shape"], model.steps.mean / 0.78 / cell
    for _ in range(200):
        kind(world).cell = tuple(world.rng.integers(world.w.shape).tolist())
    return 200 * steps / seconds(lambda: [world.agents.shuffle_do("step") for _ in range(steps)])


def alone(agents):
    return rate(world_of(landscapes.deer(), agents), steps=STEPS * AGENTS // agents)


def on_the_deer():
    model = landscapes.deer()
    world = world_of(model)
    two, one = rate(world), rate(world, 1)
    job, ratio = (
        f"Agents on the deer, {two / 1e6:.0f} million steps a second",
        two / numpy_rate(model),
    )
    yield Row(
        job,
        "vectorised NumPy rejection",
        f"{ratio:.1f} times",
        "25 times",
        ratio >= 25,
        isolated(alone, AGENTS)[1],
    )
    ratio = two / mesa_rate(model, WindowAnimal, 10)
    yield Row(
        "the same", "plain Mesa, cached window", f"{ratio:,.0f} times", "3,000 times", ratio >= 3000
    )
    ratio = two / mesa_rate(model, RejectingAnimal, 200)
    yield Row("the same", "plain Mesa, rejection", f"{ratio:,.0f} times")
    yield Row("the same", "one thread", f"{two / one:.2f} times", "1.8 times", two / one >= 1.8)
    large, peak = isolated(alone, 10 * AGENTS)
    yield Row(
        "Ten times the agents", "100,000 agents", f"{large / two:.2f} of the speed", peak_gb=peak
    )

    for kappa in (-0.174, 2.0):
        turning = hrgis.HomeRangeModel(landscapes.deer(kappa=kappa), AGENTS, 1, start="uniform")
        turning.run(100)
        ratio = rate(turning) / two
        yield Row(
            f"Agents with κ = {kappa:g}",
            "no turning",
            f"{ratio:.2f} of the speed",
            "0.5",
            ratio >= 0.5,
        )

    noise = np.random.default_rng(0).random(model.grid.shape)
    for name, w in (
        ("forest 10,000 times the rest", landscapes.deer(1e4).preference),
        ("each cell log-uniform over 10,000-fold", 1e4**noise),
        ("one cell in ten 10,000 times the rest", 1e4 ** (noise < 0.1)),
        ("one cell in a hundred 10,000 times the rest", 1e4 ** (noise < 0.01)),
    ):
        ratio = (
            rate(world_of(model.replace(layers={"w": hrgis.Layer(w, direct=True)})), steps=30) / two
        )
        yield Row(f"Agents, {name}", "the deer", f"{ratio:.2f} of the speed", "0.2", ratio >= 0.2)


CASES = [on_the_deer]
