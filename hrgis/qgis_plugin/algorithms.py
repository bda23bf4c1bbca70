"""The five algorithms."""

from __future__ import annotations

from typing import Any, ClassVar

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from .command import Command, Form
from .program import Failure, names
from .sources import is_copy

_PLACE = "X,Y in the CRS of the model's first layer"


def _model() -> Any:
    return QgsProcessingParameterFile("MODEL", "Model file", extension="toml")


def _text(name: str, label: str) -> Any:
    return QgsProcessingParameterString(name, label, optional=True)


def _count(name: str, label: str, default: int | None = None) -> Any:
    kind = QgsProcessingParameterNumber.Integer
    return QgsProcessingParameterNumber(name, label, kind, default, default is None, 0)


def _amount(name: str, label: str, default: float | None = None, most: float = 1e9) -> Any:
    kind = QgsProcessingParameterNumber.Double
    return QgsProcessingParameterNumber(name, label, kind, default, default is None, 0, most)


def _features(name: str, label: str, kind: Any, *, optional: bool = True) -> Any:
    return QgsProcessingParameterFeatureSource(name, label, [kind], optional=optional)


def _rasters(name: str, label: str, *, optional: bool = True) -> Any:
    kind = QgsProcessing.TypeRaster
    return QgsProcessingParameterMultipleLayers(name, label, kind, optional=optional)


def _field(name: str, label: str, of: str) -> Any:
    return QgsProcessingParameterField(name, label, parentLayerParameterName=of, optional=True)


def _seed() -> Any:
    return _count("SEED", "Random seed")


def _draws() -> list[Any]:
    return [_count("DRAWS", "Draws for 95% intervals (0 for none)", 0), _seed()]


def _named(layers: list[tuple[str, str]]) -> list[str]:
    """``NAME=PATH`` of each."""
    titles = names(title for title, _ in layers)
    return [f"{titles[index]}={path}" for index, (_, path) in enumerate(layers)]


def _together(given: dict[str, str]) -> bool:
    """Whether the parameters with these labels are filled in: all of them, or none."""
    blank = [label for label, value in given.items() if not value]
    if 0 < len(blank) < len(given):
        raise Failure(f"Fill in {' and '.join(blank)}: {', '.join(given)} go together.")
    return not blank


class Run(Command):
    """Fits a movement model to collar fixes and habitat rasters, tests it on fixes that it has
    not seen, and maps the home range. It writes a report, and the model file that the other
    algorithms take.

    The first raster sets the grid, and each is named after its layer. The columns of animal and
    time are found by their names unless you pick them.
    """

    TITLE = "Run: from collar fixes to a home range"
    FILES: ClassVar = {"UD": "ud_master.tif", "FITTED": "model.toml", "REPORT": "report.html"}

    def inputs(self) -> list[Any]:
        homes = ["auto", "none", "centre", "familiar"]
        return [
            _features("RELOCATIONS", "Relocations", QgsProcessing.TypeVectorPoint, optional=False),
            _field("ID_COLUMN", "Field that names the animal", "RELOCATIONS"),
            _field("TIME_COLUMN", "Field with the time", "RELOCATIONS"),
            _rasters("LAYERS", "Continuous rasters"),
            _rasters("CATEGORICAL", "Rasters of classes"),
            QgsProcessingParameterEnum("HOME", "Home term", homes, defaultValue=0),
            QgsProcessingParameterBoolean("TURNING", "Fit turning", True),
            _text("INTERVAL", "Resample to this fix interval, such as 6h"),
            _amount("CELL", "Cell size in metres"),
            *_draws(),
        ]

    def arguments(self, form: Form) -> list[str]:
        smooth, classed = form.rasters("LAYERS"), form.rasters("CATEGORICAL")
        for title, path in smooth + classed:
            if is_copy(path):
                form.warn(
                    f"The model file will name a temporary file for {title}, which goes when QGIS "
                    "closes. To use the model later, save that layer as a GeoTIFF and run again."
                )
        return [
            f"--relocations={form.vector('RELOCATIONS')}",
            *(
                f"--{'layer' if index < len(smooth) else 'categorical'}={text}"
                for index, text in enumerate(_named(smooth + classed))
            ),
            f"--home={form.choice('HOME')}",
            *["--no-turning"] * (not form.ticked("TURNING")),
            *form.options("ID_COLUMN", "TIME_COLUMN", "INTERVAL", "CELL", "DRAWS", "SEED"),
        ]


class Solve(Command):
    """Maps where the animal of a model file spends its time in the long run.

    With a place of release and a number of steps, it also maps where the animal is by then.
    """

    TITLE = "Solve: a model's steady state"
    FILES: ClassVar = {"UD": "ud_master.tif"}

    def inputs(self) -> list[Any]:
        return [
            _model(),
            _text("START", f"Place of release: {_PLACE}"),
            _count("STEPS", "Steps after the release"),
            *_draws(),
        ]

    def arguments(self, form: Form) -> list[str]:
        return [form.file("MODEL"), *form.options("START", "STEPS", "DRAWS", "SEED")]


class Simulate(Command):
    """Steps simulated animals by a model file, and maps where they spent their time."""

    TITLE = "Simulate: animals that follow a model"
    FILES: ClassVar = {"UD": "ud_agents.tif"}

    def inputs(self) -> list[Any]:
        return [
            _model(),
            _count("AGENTS", "Animals", 10_000),
            _count("STEPS", "Steps that each records", 1000),
            _count("BURN_IN", "Steps to take first, unrecorded", 0),
            _text("START", f"Start: stationary (if blank), uniform, or {_PLACE}"),
            _count("TRACKS", "Animals whose paths to keep", 0),
            _seed(),
        ]

    def arguments(self, form: Form) -> list[str]:
        given = form.options("AGENTS", "STEPS", "BURN_IN", "START", "TRACKS", "SEED")
        return [form.file("MODEL"), *given]


class Compare(Command):
    """Measures the areas and overlaps of rasters of space use, and scores them against fixes.

    Rasters of classes add a table of the use of each class.
    """

    TITLE = "Compare: distributions and relocations"

    def inputs(self) -> list[Any]:
        return [
            _rasters("UDS", "Rasters of use", optional=False),
            _features("RELOCATIONS", "Relocations", QgsProcessing.TypeVectorPoint),
            _rasters("CATEGORICAL", "Rasters of classes"),
        ]

    def arguments(self, form: Form) -> list[str]:
        fixes = form.vector("RELOCATIONS")
        return [
            *_named(form.rasters("UDS")),
            *[f"--relocations={fixes}"] * bool(fixes),
            *(f"--categorical={text}" for text in _named(form.rasters("CATEGORICAL"))),
        ]


class Scenario(Command):
    """Predicts how space use changes with the landscape. Red is loss and blue is gain.

    Set one of the model's layers to a value within shapes, swap a layer for another raster, add a
    barrier, or do all three. Name layers as the model file does. Shapes need not be saved.
    """

    TITLE = "Scenario: what if the landscape changes?"
    FILES: ClassVar = {
        "BEFORE": "ud_before.tif",
        "AFTER": "ud_after.tif",
        "CHANGE": "ud_change.tif",
        "REPORT": "report.html",
    }

    def inputs(self) -> list[Any]:
        return [
            _model(),
            _text("LAYER", "Layer to change"),
            _text("VALUE", "New value (a number, a class or nodata)"),
            _features("WITHIN", "Within", QgsProcessing.TypeVectorAnyGeometry),
            _amount("BUFFER", "Buffer in metres", 0),
            _text("REPLACE", "Layer to swap"),
            QgsProcessingParameterRasterLayer("REPLACEMENT", "Replacement", optional=True),
            _features("BARRIER", "Barrier", QgsProcessing.TypeVectorAnyGeometry),
            _amount("PERMEABILITY", "Its permeability, from 0 (closed) to 1", 0, 1),
            _features("ZONES", "Zones to total the use in", QgsProcessing.TypeVectorPolygon),
            _field("ZONE_FIELD", "Field that names the zone", "ZONES"),
            *_draws(),
        ]

    def arguments(self, form: Form) -> list[str]:
        found = [form.file("MODEL"), *form.options("DRAWS", "SEED")]
        layer, value, within = form.text("LAYER"), form.text("VALUE"), form.vector("WITHIN")
        if _together({"'Layer to change'": layer, "'New value'": value, "'Within'": within}):
            found += [f"--set={layer}={value}", f"--within={within}", *form.options("BUFFER")]
        layer, raster = form.text("REPLACE"), form.raster("REPLACEMENT")
        if _together({"'Layer to swap'": layer, "'Replacement'": raster}):
            found.append(f"--replace={layer}={raster}")
        if barrier := form.vector("BARRIER"):
            found += [f"--barrier={barrier}", *form.options("PERMEABILITY")]
        if zones := form.vector("ZONES"):
            field = form.text("ZONE_FIELD")
            found.append(f"--zones={zones}" + f"|field={field}" * bool(field))
        return found


ALGORITHMS = (Run, Solve, Simulate, Compare, Scenario)
