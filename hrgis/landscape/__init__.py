"""Rasters in: the grid and aligned layers."""
