"""Mechanistic home ranges from habitat rasters and collar data.

The names in ``__all__`` are the public interface. Every submodule is private and may change.
Names load on first use, which keeps ``import hrgis`` and ``hrgis --help`` quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "_errors",
    "ConvergenceError": "_errors",
    "HrgisWarning": "_errors",
    "set_threads": "_runtime",
    "Grid": "landscape.grid",
    "UtilizationDistribution": "utilization.distribution",
    "Relocations": "telemetry.relocations",
    "read_relocations": "telemetry.relocations",
    "kde": "utilization.baselines",
    "mcp": "utilization.baselines",
    "Layer": "landscape.layers",
    "Derived": "landscape.layers",
    "Steps": "movement.steps",
    "Centre": "movement.preference",
    "Barrier": "movement.barriers",
    "MovementModel": "movement.model",
    "steady_state": "solve.steady",
    "analytic_steady_state": "solve.analytic",
    "transient": "solve.transient",
    "relaxation_time": "solve.relaxation",
    "drift_and_diffusion": "solve.diffusion",
    "HomeRangeModel": "agents.world",
    "Animal": "agents.animal",
    "fit": "fitting.animal",
    "Fit": "fitting.result",
    "fit_animals": "fitting.population",
    "PopulationFit": "fitting.population",
    "selection": "analysis.selection",
    "validate": "analysis.validation",
    "Validation": "analysis.validation",
    "run": "analysis.chain",
    "Run": "analysis.chain",
    "write_report": "export.run_report",
    "Edit": "analysis.edits",
    "scenario": "analysis.scenario",
    "Scenario": "analysis.scenario",
    "uncertainty": "analysis.uncertainty",
    "Uncertainty": "analysis.uncertainty",
    "solve_tiled": "export.tiled",
    "compare": "analysis.comparison",
    "Comparison": "analysis.comparison",
    "TerritoryModel": "territory.model",
    "solve_territories": "territory.territories",
    "Territories": "territory.territories",
    "fit_territories": "territory.fit",
    "TerritoryFit": "territory.fit",
    "PackModel": "territory.packs",
    "PackMember": "territory.packs",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hrgis' has no attribute {name!r}")
    return getattr(import_module(f"hrgis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
