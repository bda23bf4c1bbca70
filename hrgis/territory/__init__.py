"""Packs that divide a landscape by scent and prey (Eq. 2-3)."""
