"""Files out: rasters, vectors, styles, the QGIS project, figures, the report."""
