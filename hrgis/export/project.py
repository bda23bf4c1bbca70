"""The QGIS project. Its paths are relative and its styles inlined, so the folder can move."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from pyproj import CRS

from hrgis.export.styles import xml_text


@dataclass
class MapLayer:
    """One entry of the project. `geometry` is Point, Line or Polygon, or ``None`` for a raster."""

    source: str
    title: str
    style: Element
    crs: CRS | None
    bounds: tuple[float, float, float, float]
    geometry: str | None = None
    visible: bool = True


def _text(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(text)


def _system(parent: Element, tag: str, crs: CRS | None) -> None:
    system = SubElement(SubElement(parent, tag), "spatialrefsys")
    if crs is not None:
        _text(system, "wkt", crs.to_wkt())
        _text(system, "authid", ":".join(crs.to_authority(min_confidence=100) or ()))
        _text(system, "description", crs.name)


def _extent(parent: Element, bounds: Sequence[float]) -> None:
    for tag, value in zip(("xmin", "ymin", "xmax", "ymax"), bounds, strict=True):
        _text(parent, tag, float(value))


def write_project(path: Path, layers: Sequence[MapLayer]) -> None:
    """Write a project with the layers from top to bottom, opening on the first raster."""
    frame = next((layer for layer in layers if layer.geometry is None), layers[0])
    root = Element("qgis", version="3.22.0", projectname="hrgis")
    _system(root, "projectCrs", frame.crs)
    tree = SubElement(root, "layer-tree-group")
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    _extent(SubElement(canvas, "extent"), frame.bounds)
    _system(canvas, "destinationsrs", frame.crs)
    entries = SubElement(root, "projectlayers")
    for index, layer in enumerate(layers):
        identity, source = f"hrgis_layer_{index:04d}", f"./{layer.source}"
        provider = "ogr" if layer.geometry else "gdal"
        SubElement(
            tree, "layer-tree-layer", id=identity, name=layer.title, source=source,
            providerKey=provider, checked="Qt::Checked" if layer.visible else "Qt::Unchecked",
            expanded=str(int(layer.visible)),
        )  # fmt: skip
        kind = {"type": "vector", "geometry": layer.geometry} if layer.geometry else {}
        entry = SubElement(entries, "maplayer", kind or {"type": "raster"})
        _extent(SubElement(entry, "extent"), layer.bounds)
        _text(entry, "id", identity)
        _text(entry, "datasource", source)
        _text(entry, "layername", layer.title)
        _system(entry, "srs", layer.crs)
        _text(entry, "provider", provider)
        entry.append(deepcopy(layer.style))
    properties = SubElement(root, "properties")
    _text(SubElement(properties, "Paths"), "Absolute", "false", type="bool")
    _text(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")
    path.write_text(xml_text(root), encoding="utf-8")
