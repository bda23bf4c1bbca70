"""The report of a run: for each animal its findings, maps, fit and validation."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from hrgis._types import PathLike
from hrgis.analysis.chain import Run
from hrgis.analysis.extrapolation import extrapolations
from hrgis.export import charts, digests
from hrgis.export.report import Report
from hrgis.telemetry.relocations import Relocations

_HOMES = {
    "none": "no home term",
    "centre": "a pull towards a home centre",
    "familiar": "a preference for familiar ground",
}


def write_report(run: Run, path: PathLike) -> Path:
    """Write what `run` found as one HTML file that needs nothing else."""
    report = RunReport(f"Home range of {run.relocations.animals[0]}")
    report.animal(run)
    report.input(run.relocations, run.fit.info["steps_left_out"])
    report.write(Path(path), "hrgis.run(...), from Python", run._warnings)
    return Path(path)


class RunReport(Report):
    """Add each `animal`, then the `population` if there are several, and the `input`."""

    def animal(
        self,
        run: Run,
        prefix: str = "",
        truth: Mapping[str, float] | None = None,
        intervals: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        """`prefix` begins each heading. `intervals` are those of the areas, by level."""

        def heading(text: str) -> None:
            self.heading(f"{prefix}{text.lower()}" if prefix else text)

        fit = run.fit
        heading("Findings")
        caveats = extrapolations(fit.model, run.distributions["master"])
        self.text(" ".join([digests.areas_sentence(run, intervals), *caveats]), key=True)
        chosen = " The home term was chosen on the same fixes." * bool(run.home_scores)
        self.text(run.validation.verdict + chosen, key=True)
        self.figure(
            charts.run_maps(run),
            "Three answers from one fitted model. The master equation's is exact; w² is the "
            "paper's limit for short steps; the agents take the steps one by one.",
        )
        self.table(digests.maps_table(run))
        agents = run.distributions["agents"].info
        self.text(
            "These scores are on the fixes that the model was fitted to; judge it by the "
            f"validation below. {agents['agents']:,} agents, started from the steady state, took "
            f"{agents['steps']:,} steps each. Chance alone would put their map L1 "
            f"{agents['sampling_noise']:.3f} from it."
        )
        if len(run.comparison.habitat):
            self.text("Each class's share of the ground, of the steady state and of the fixes:")
            self.table(digests.habitat_table(run))

        heading("The fitted model")
        against = [f"{layer}={label}" for layer, label in fit.info["reference_classes"].items()]
        bandwidth = fit.info["bandwidth"]
        self.text(
            f"{fit.steps_used:,} steps with {fit.model.steps.kind} lengths, and "
            f"{_HOMES[fit.info['home']]}"
            + (f" at a bandwidth of {bandwidth:,.0f} m" if bandwidth else "")
            + f"; AIC {fit.aic:,.1f}. A layer's term is the change in ln w for one unit of it. "
            "Lengths are in metres, before selection."
            + (f" Classes are against {', '.join(against)}." if against else "")
        )
        self.table(digests.terms_table(fit, truth))
        self.figure(charts.step_chart(fit), "Step lengths, up to their 99th percentile, and turns.")

        heading("Validation")
        self.text(
            f"Each of {len(run.validation.folds)} blocks of time was held out in turn, and every "
            "map was made again without it. The log score is in nats a fix above a uniform map. A "
            "95% isopleth should hold 95% of the fixes held out. Intervals are 95%, from "
            f"resampling {run.validation._blocks} blocks of time."
        )
        scores = digests.scores_table(run.validation)
        self.table(scores.replace(" to ", "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}", regex=True))
        self.figure(charts.validation_chart(run.validation), "Further right predicts better.")
        if run.home_scores:
            self.text(digests.home_sentence(run))

    def population(self, overview: pd.DataFrame, table: pd.DataFrame) -> None:
        """Put the animals side by side, before all else."""
        animals, self._blocks = self._blocks, []
        self.heading("The animals")
        self.table(overview)
        self.text("Each term's mean over the animals that have an estimate, with its 95% interval:")
        self.table(table[table["animals"] > 0].reset_index())
        self._blocks += animals

    def input(self, relocations: Relocations, left_out: Mapping[str, int]) -> None:
        """The fixes kept, and the rows and steps that were not."""
        self.heading("The relocations")
        animals = pd.DataFrame(relocations._summary()["animals"]).T.infer_objects()
        self.table(animals.rename_axis("animal").reset_index())
        for what, counts in (("rows dropped", relocations.dropped), ("steps left out", left_out)):
            rows = [(reason.replace("_", " "), n) for reason, n in counts.items() if n]
            if rows:
                self.table(pd.DataFrame(rows, columns=["reason", what]))
            else:
                self.text(f"There were no {what}.")
