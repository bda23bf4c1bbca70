"""One connected piece of ground as finite volumes, and ever coarser copies of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hrgis._types import Bools, Floats, Ints
from hrgis.solve.finite_volume import Faces


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells, in km. A cell of a coarse mesh is a connected group of the raster's cells.

    Attributes
    ----------
    faces
        Only the ratios of their conductances, ``spacing**-2``, matter at rest.
    area
        Of each cell.
    distance
        From each cell to each den, [pack, cell].
    block
        Each cell's (row, column) on a raster of this coarseness.
    owner
        For each of the raster's cells, the cell that holds it.
    """

    faces: Faces
    area: Floats
    distance: Floats
    block: Ints
    owner: Ints

    @classmethod
    def of(cls, mask: Bools, cell: tuple[float, float], distance: Floats) -> Mesh:
        """The raster's own cells, of this (width, height)."""
        block = np.array(np.nonzero(mask), dtype=np.int32)
        faces = Faces.of(mask, cell)
        area = np.full(faces.cells, cell[0] * cell[1])
        return cls(faces, area, distance, block, np.arange(faces.cells, dtype=np.int32))

    @property
    def cells(self) -> int:
        return self.faces.cells

    @cached_property
    def coarser(self) -> Mesh:
        """Blocks of two by two, split wherever nodata parts them, so that no river is bridged."""
        first, second, block = self.faces.first, self.faces.second, self.block // 2
        within = (block[:, first] == block[:, second]).all(axis=0)
        links = np.ones(within.sum(), bool), (first[within], second[within])
        cells, parent = connected_components(sparse.csr_array(links, (self.cells,) * 2), False)
        joins = self.faces.spacing[~within] ** -2, (parent[first[~within]], parent[second[~within]])
        summed = sparse.csr_array(joins, (cells, cells)).tocoo()
        area = np.bincount(parent, self.area).astype(float)
        distance = np.array([np.bincount(parent, r * self.area) / area for r in self.distance])
        place = np.empty((2, cells), np.int32)
        place[:, parent] = block
        faces = Faces(cells, summed.row, summed.col, summed.data**-0.5)
        return Mesh(faces, area, distance, place, parent[self.owner])

    def coarsened(self, most: int) -> Mesh:
        """The finest mesh, from this one down, of at most this many cells."""
        return self if self.cells <= most else self.coarser.coarsened(most)

    def parents(self, coarse: Mesh) -> Ints:
        """For each cell, the cell of a coarser mesh that holds it."""
        parent = np.empty(self.cells, np.int32)
        parent[self.owner] = coarse.owner
        return parent

    def mean(self, values: Floats) -> Floats:
        """The mean in each cell of values on the raster's cells."""
        return np.bincount(self.owner, values) / np.bincount(self.owner)
