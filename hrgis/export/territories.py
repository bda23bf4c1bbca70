"""Territories out: figures, and the layers of their QGIS project."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from hrgis._text import file_names
from hrgis._types import Floats
from hrgis.export import maps, styles
from hrgis.export.bundle import Bundle
from hrgis.telemetry.relocations import Relocations, read_relocations
from hrgis.utilization.distribution import difference
from hrgis.utilization.isopleths import change_scale

if TYPE_CHECKING:
    from hrgis.territory.model import TerritoryModel
    from hrgis.territory.territories import Territories

_WATER = "#cfe3f1"  # nodata, where grey would pass for prey
_ROLES = ("agents_", "before_", "change_")


class Atlas:
    """Draws and writes the packs of a model, each in one colour whichever others are lost."""

    def __init__(self, model: TerritoryModel, relocations: Relocations | None = None) -> None:
        self.model, self.grid, self.relocations = model, model.grid, relocations
        self.colours = {name: styles.colour(index) for index, name in enumerate(model._roll)}
        # A pack called "before_x" must not take the file of pack "x" before a removal.
        plain = {part.casefold() for part in file_names(model.packs).values()}
        clashes = {role + part for role in _ROLES for part in plain}
        spelt = [f"{name}/" if name.casefold() in clashes else name for name in model.packs]
        self.parts = dict(zip(model.packs, file_names(spelt).values(), strict=True))

    def _backdrop(self, ax: Axes, values: Floats, shades: Any, scale: Normalize) -> None:
        image = maps.draw_raster(ax, values, self.grid, "Greys", scale)
        image.set_cmap(shades.with_extremes(bad=_WATER))

    def _dens(self, ax: Axes, present: Iterable[str]) -> None:
        ground, (west, south, east, north) = self.model._ground, self.grid.bounds
        for name, x, y in zip(self.model.packs, ground.x, ground.y, strict=True):
            fill = self.colours[name] if name in present else "white"
            at = min(max(x, west), east), min(max(y, south), north)  # far dens go on the frame
            ax.plot(*at, "^", ms=8, mfc=fill, mec="black", mew=0.7, zorder=4, clip_on=False)
            ax.annotate(
                maps.plain(name[:24]), at, (0, -8), textcoords="offset points", ha="center",
                va="top", fontsize=7, zorder=5, annotation_clip=False,
                bbox={"fc": "white", "alpha": 0.75, "lw": 0, "pad": 1},
            )  # fmt: skip

    def draw(self, ax: Axes, found: Territories, levels: Sequence[float], fixes: bool) -> None:
        """Isopleths, dens and perhaps fixes, over prey in grey."""
        prey = self.model.prey
        greys = ListedColormap(np.linspace([0.98] * 3, [0.6] * 3, 256))
        self._backdrop(ax, prey, greys, Normalize(*np.nanpercentile(prey, [0.5, 99.5])))
        for name, ud in found.use.items():
            drawn = len(ax.collections)
            maps.draw_isopleths(ax, ud, levels, self.colours[name])
            for lines in ax.collections[drawn:]:
                lines.set_linewidth(2.2 * np.asarray(lines.get_linewidth()))
            if fixes and self.relocations is not None and name in self.relocations.animals:
                own = self.relocations.animal(name).fixes
                maps.draw_points(ax, own, self.grid, self.colours[name])
                ax.collections[-1].set_alpha(0.55)
        self._dens(ax, found.use)

    def _draw_dominance(self, ax: Axes, found: Territories) -> None:
        step = math.ceil(max(self.grid.shape) / 1000)  # classes cannot be averaged down
        shades = ListedColormap(["white", *(self.colours[name] for name in found.use)])
        scale = Normalize(-0.5, len(found.use) + 0.5)
        self._backdrop(ax, found.dominant()[::step, ::step], shades, scale)
        ax.images[-1].set(interpolation="nearest", alpha=0.75)
        self._dens(ax, found.use)
        ax.set_title("The pack that uses each place most", fontsize=10)

    def figure(self, found: Territories, levels: Sequence[float], fixes: bool = True) -> Figure:
        """The paper's Figure 2d, beside the map of dominance."""
        figure, (left, right) = maps.panels(2, self.grid)
        figure.set_size_inches(1.25 * figure.get_size_inches())
        self.draw(left, found, levels, fixes)
        shares = ", ".join(f"{100 * level:g}%" for level in levels)
        left.set_title(f"{shares} isopleths and dens; darker grey is more prey", fontsize=10)
        self._draw_dominance(right, found)
        return figure

    def removal_figure(
        self, before: Territories, after: Territories, levels: Sequence[float]
    ) -> Figure:
        """Before, after, and the change in the use by all the packs that are left."""
        figure, axes = maps.panels(3, self.grid)
        lost = ", ".join(name for name in before.use if name not in after.use)
        for ax, title, found in zip(
            axes, ("Before", f"Without {lost}"), (before, after), strict=False
        ):
            self.draw(ax, found, levels, False)
            ax.set_title(maps.plain(title[:50]), fontsize=10)
        changes = [difference(before.use[name].values, ud.values) for name, ud in after.use.items()]
        change = np.sum(changes, axis=0) / self.grid.cell_km2
        limit = change_scale(change) or 1.0
        image = maps.draw_raster(
            axes[2], change, self.grid, styles.CHANGE_COLOURS, Normalize(-limit, limit)
        )
        self._dens(axes[2], after.use)
        axes[2].set_title("Use by the other packs: red is loss, blue is gain", fontsize=10)
        figure.colorbar(image, ax=axes[2], label="change per km²", shrink=0.7, extend="both")
        shares = ", ".join(f"{100 * level:g}%" for level in sorted(levels))
        key = f"Lines are the {shares} isopleths, thinner outwards; darker grey is more prey."
        figure.supxlabel(key, fontsize=9)
        return figure

    def write_use(self, bundle: Bundle, found: Territories, role: str = "", note: str = "") -> None:
        """``ud_ROLEPACK.tif`` and its isopleths for each pack; shown only if there is no role."""
        for name, ud in found.use.items():
            bundle.distribution(
                f"ud_{role}{self.parts[name]}", ud, name + note, visible=not role,
                tint=self.colours[name], outlined=ud.kind != "agents",
            )  # fmt: skip

    def write_changes(self, bundle: Bundle, before: Territories, after: Territories) -> None:
        """``ud_change_PACK.tif`` for each pack that is left."""
        for name, ud in after.use.items():
            change, stem = (
                difference(before.use[name].values, ud.values),
                f"ud_change_{self.parts[name]}",
            )
            bundle.change(stem, change, self.grid, f"{name}: change", visible=False)

    def write_setting(self, bundle: Bundle, found: Territories) -> None:
        """Scent, dominance, prey, dens and fixes."""
        grid, model = self.grid, self.model
        for name, scent in found.scent.items():
            stem = f"scent_{self.parts[name]}"
            bundle.raster(stem, scent, grid, f"{name}: scent", "scent", "marks per km2")
        shades = [self.colours[name] for name in found.use]
        style = styles.class_style(dict(enumerate(found.use, 1)), shades)
        units = "the pack's number; 0 for none"
        bundle.raster(
            "dominant", found.dominant(), grid, "Dominant pack", "dominant", units, style=style
        )
        low, high = float(np.nanmin(model.prey)), float(np.nanmax(model.prey))
        style = styles.ramp_style(
            low, low + 2 * (high - low), "Greys"
        )  # black would hide the packs
        bundle.raster("prey", model.prey, grid, "Prey", "prey", "prey", style=style, visible=True)
        points = gpd.points_from_xy(model._ground.x, model._ground.y)
        dens = gpd.GeoDataFrame({"pack": model.packs}, geometry=points, crs=grid.crs)
        dens = dens[dens["pack"].isin(list(found.use))]
        bundle.vector("dens", dens, "Dens", self._by_pack("pack", dens["pack"], "triangle", 4.5))
        if self.relocations is not None:
            fixes = self.relocations.fixes.dropna(axis="columns", how="all")
            style = self._by_pack("id", self.relocations.animals, "circle", 1.2)
            bundle.vector("relocations", fixes, "Relocations", style)

    def _by_pack(self, field: str, packs: Iterable[str], shape: str, size: float) -> Any:
        marks = {name: (name, styles.symbol(shape, self.colours[name], size)) for name in packs}
        return styles.category_style(field, marks)


def plot_territories(
    found: Territories, ax: Axes | None, relocations: Any, levels: Sequence[float]
) -> Axes:
    """The paper's Figure 2d on the caller's axes, or on a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    if found.model.grid.is_line:
        colours = Atlas(found.model).colours
        for name, ud in found.use.items():
            ud.plot(ax).lines[-1].set(label=maps.plain(name), color=colours[name])
        return ax
    fixes = None if relocations is None else read_relocations(relocations, grid=found.model.grid)
    Atlas(found.model, fixes).draw(ax, found, levels, True)
    return ax
