"""The solvers against SciPy, plain iteration and agents."""

import time

import landscapes
import numpy as np
from harness import Row, in_turn, isolated, seconds
from scipy import fft, signal

import hrgis
from hrgis.solve.master import MasterEquation
from hrgis.solve.transient import release
from hrgis.solve.walk import refinement


def smooth_model(side):
    w = np.exp(landscapes.patches(side, 16, 0))
    return hrgis.MovementModel.from_array(w, hrgis.Steps("exponential", mean=4))


def closed_form_seconds(side, repeats):
    model = smooth_model(side)
    hrgis.steady_state(smooth_model(64))  # loads the compiled code
    return seconds(lambda: hrgis.steady_state(model), repeats)


def closed_form():
    """The whole of `steady_state` against one convolution that is given w and the kernel."""
    model = smooth_model(4096)
    w, kernel = model.preference, MasterEquation.at_rest(model).kernels[0]

    def baseline():
        return signal.fftconvolve(w, kernel, "same")

    def two_workers():
        with fft.set_workers(2):
            baseline()

    jobs = {"ours": lambda: hrgis.steady_state(model), "theirs": baseline, "two": two_workers}
    rates = in_turn({name: lambda job=job: 1 / seconds(job, 1) for name, job in jobs.items()}, 9)
    ours, theirs, threaded = (1 / rate for rate in rates.values())
    peak, ratio = isolated(closed_form_seconds, 4096, 1)[1], theirs / ours
    job = f"Closed form, 4096², {ours:.2f} s"
    yield Row(
        job,
        "`fftconvolve`",
        f"{ratio:.1f} times",
        "3 times, 1.5 GB",
        ratio >= 3 and peak < 1.5,
        peak,
    )
    yield Row("the same", "`fftconvolve` with two workers", f"{threaded / ours:.1f} times")
    large, peak = isolated(closed_form_seconds, 12_953, 2)
    yield Row(
        "Closed form, ten times the cells",
        "4096²",
        f"{large / ours:.1f} times the time",
        peak_gb=peak,
    )


def timed_solve(side, method, mean_by=None):
    model = landscapes.hard(side, mean_by=mean_by)
    hrgis.steady_state(landscapes.hard(32), "iterate")
    start = time.perf_counter()
    ud = hrgis.steady_state(model, method)
    return ud, time.perf_counter() - start


def iterate():
    for side in (256, 1024, 3238):
        (ud, taken), peak = isolated(timed_solve, side, "iterate")
        count, error = ud.info["applications"], ud.info["l1_from_closed_form"]
        job = f"`iterate`, hard landscape, {side}², {taken:.1f} s"
        yield Row(
            job, "the closed form", f"{count} applications, L1 {error:.0e}", "40", count <= 40, peak
        )


def step_length_by_habitat():
    mean_by = {"cover": {1: 2.0, 2: 1.0}}
    (ud, taken), peak = isolated(timed_solve, 1024, "iterate", mean_by)
    count = ud.info["applications"]
    job = f"Steps halved in good habitat, 1024², {taken:.1f} s"
    yield Row(job, "", f"{count} applications", "40", count <= 40, peak)
    model = landscapes.hard(1024, mean_by=mean_by)
    equation, exact = MasterEquation.at_rest(model, refinement(model)), np.nan_to_num(ud.values)
    state, start = (equation.w > 0)[None] / np.count_nonzero(equation.w), time.perf_counter()
    while (error := np.abs(state[0] - exact).sum()) > 1e-4:
        if time.perf_counter() - start > 32 * taken:
            break
        for _ in range(20):
            state = equation.apply(state)
    ratio = (time.perf_counter() - start) / taken
    capped = (
        f"over {ratio:.0f} times (capped at L1 {error:.2g})"
        if error > 1e-4
        else f"{ratio:.0f} times"
    )
    yield Row("the same", "plain iteration to L1 1e-4", capped, "30 times", ratio >= 30)
    (ud, large), peak = isolated(timed_solve, 3238, "iterate", mean_by)
    figure = f"{large / taken:.1f} times the time, {ud.info['applications']} applications"
    yield Row("the same, ten times the cells", "1024²", figure, peak_gb=peak)


def turning_solve():
    hrgis.steady_state(landscapes.hard(32), "iterate")
    model, start = landscapes.deer(kappa=-0.174), time.perf_counter()
    ud = hrgis.steady_state(model)
    return ud.values, time.perf_counter() - start


def turning_deer():
    (values, taken), peak = isolated(turning_solve)
    model = landscapes.deer(kappa=-0.174)
    master = hrgis.UtilizationDistribution(values, model.grid)
    # The agents get a head start: the answer itself to begin from, so no burn-in.
    world, spent = hrgis.HomeRangeModel(model, 200_000, 1, start=master), 0.0
    world.run(1)
    while world.utilization().distance(master) > 0.01 and spent < 60 * taken:
        spent += seconds(lambda: world.run(500), 1)
    ratio = spent / taken
    yield Row(
        f"Deer with κ = −0.174, {taken:.1f} s",
        f"agents to L1 {world.utilization().distance(master):.4f}",
        f"{ratio:.1f} times", "5 times, 3 GB", ratio >= 5 and peak < 3, peak,
    )  # fmt: skip


def transient():
    model = landscapes.hard(256)
    row, column = np.argwhere(model.preference == 1)[5000]
    start = column + 0.5, 255.5 - row
    found = [hrgis.transient(model, start, 1)]
    ours = seconds(lambda: found.append(hrgis.transient(model, start, 10_000)))
    began = time.perf_counter()
    equation, state = release(model, start)
    for _ in range(10_000):
        state = equation.apply(state)
    ratio = (time.perf_counter() - began) / ours
    error = np.abs(state[0] - np.nan_to_num(found[-1].values)).sum()
    job = f"Transient of 10,000 steps, 256², {ours:.1f} s"
    yield Row(job, "stepping", f"{ratio:.1f} times, L1 {error:.0e} apart", "10 times", ratio >= 10)
    longer = seconds(lambda: hrgis.transient(model, start, 100_000), 1)
    yield Row(
        "the same, ten times the steps", "10,000 steps", f"{longer / ours:.1f} times the time"
    )


CASES = [closed_form, iterate, step_length_by_habitat, turning_deer, transient]
