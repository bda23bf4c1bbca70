"""What the benchmarks share. Each `bench_*.py` has a list `CASES` of functions that yield `Row`s.

`run.py` calls each case in a process of its own, on two threads. A case times hrgis and its
baseline back to back, and measures memory with `isolated`.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import hrgis

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass
class Row:
    """One line of the table: `figure` as measured, and whether it meets `target`, if any."""

    job: str
    against: str
    figure: str
    target: str = ""
    met: bool | None = None
    peak_gb: float | None = None


class MissingDataError(Exception):
    """The case needs real data that is not beside this checkout."""


def real_data(name):
    if not (DATA / name).exists():
        raise MissingDataError(f"needs ../shared/data/{name}")
    return DATA / name


def seconds(function, repeats=3):
    """The shortest of a few timings."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        best = min(best, time.perf_counter() - start)
    return best


def in_turn(measures, rounds=5):
    """The best of each measure over rounds that take them in turn, so drift favours none."""
    results = [{name: measure() for name, measure in measures.items()} for _ in range(rounds)]
    return {name: max(result[name] for result in results) for name in measures}


def _peak_gb():
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not inherit the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def _measured(function, arguments):
    hrgis.set_threads(2)
    warnings.simplefilter("ignore", hrgis.HrgisWarning)
    return function(*arguments), _peak_gb()


def isolated(function, *arguments):
    """(result, peak GB) of a module-level function, called in a fresh process on two threads."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()
