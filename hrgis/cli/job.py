"""What every command does around its work: folder, threads, progress, warnings and summary."""

from __future__ import annotations

import json
import math
import secrets
import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import typer

from hrgis import __version__, _runtime
from hrgis._errors import HrgisWarning, choice, count
from hrgis.cli import options
from hrgis.cli.display import show_progress
from hrgis.cli.folder import SUMMARY, ResultsFolder


class Job:
    """One run of a command.

    Write results under `stage`, put figures in `summary`, and `say` the short readable result.
    `out` is where the results will end up: paths written into files must be relative to that.
    """

    def __init__(
        self, context: typer.Context, folder: ResultsFolder, caught: list[warnings.WarningMessage]
    ) -> None:
        self._options = context.params
        self._folder, self._caught = folder, caught
        self.stage, self.out = folder.stage, folder.path
        self.command_line = shlex.join(["hrgis", *context.obj])
        self.lines: list[str] = []
        self.summary: dict[str, Any] = {
            "program": "hrgis",
            "version": __version__,
            "command": context.info_name,
            "command_line": self.command_line,
            "options": self._options,
            "seed": None,
        }
        self.vector_format = choice(
            self._options.get("vector_format", "gpkg"), "--vector-format", ["gpkg", "shp"]
        )
        from hrgis.utilization.isopleths import check_levels

        levels = self._options.get("levels", options.LEVELS)
        self.levels = check_levels(options.numbers(levels, "--levels", options.LEVELS))

    def say(self, line: str = "") -> None:
        """Add a line to what is printed once the results are in place."""
        self.lines.append(line)

    def seed(self) -> int:
        """The value of ``--seed``, or one drawn now. Either is recorded."""
        if self.summary["seed"] is None:
            given = self._options.get("seed")
            self.summary["seed"] = secrets.randbits(31) if given is None else count(given, "--seed")
        return int(self.summary["seed"])

    def reads(self, inputs: Iterable[Path]) -> None:
        """Declare input files, so that ``--overwrite`` cannot remove one."""
        self._folder.protect(inputs)

    def warnings(self) -> list[str]:
        """Each `HrgisWarning` so far, once."""
        ours = (w for w in self._caught if issubclass(w.category, HrgisWarning))
        return list(dict.fromkeys(str(w.message) for w in ours))


@contextmanager
def start(context: typer.Context) -> Iterator[Job]:
    """Run a command that has the parameters `out`, `overwrite`, `threads` and `quiet`."""
    given = context.params
    _runtime.set_threads(given["threads"])
    with (
        closing(ResultsFolder(Path(given["out"]), given["overwrite"])) as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", HrgisWarning)
        job = Job(context, folder, caught)
        job.reads(_named_files(value for name, value in given.items() if name != "out"))
        with show_progress(given["quiet"]), _runtime.serial_blas():
            yield job
        summary = job.summary | {"warnings": job.warnings(), "files": folder.staged()}
        text = json.dumps(_plain(summary), indent=2, ensure_ascii=False, allow_nan=False)
        (folder.stage / SUMMARY).write_text(text + "\n", encoding="utf-8")
        folder.publish()
    if not given["quiet"]:
        for sentence in job.warnings():
            print(f"Warning: {sentence}", file=sys.stderr)
        text = "\n".join([*job.lines, f"Results are in {given['out']}"])
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))


def _named_files(values: Iterable[object]) -> Iterator[Path]:
    """Whatever could be a path among the options, also as the PATH of ``NAME=PATH``."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _named_files(value)
        elif isinstance(value, str | Path):
            text = str(value).partition("|")[0]
            yield from (Path(text), Path(text.partition("=")[2]))


def _plain(value: Any) -> Any:
    """As strict JSON takes it: NaN and infinity become null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
