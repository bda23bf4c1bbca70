"""Fits, validations and selections as short tables for a reader, on the terminal or a page."""

import math
from collections.abc import Mapping

import pandas as pd

from hrgis.analysis.selection import METHODS
from hrgis.analysis.validation import MAPS, Validation
from hrgis.export.report import cell_text
from hrgis.fitting.result import Fit


def _ranged(estimate: float, low: float, high: float, form: str = ".2f") -> str:
    """An estimate and its interval.

    >>> _ranged(0.5, 0.25, 1), _ranged(0, math.nan, math.nan)
    ('0.50 (0.25 to 1.00)', '0.00')
    """
    if math.isnan(estimate):
        return "–"
    ends = "" if math.isnan(low) else f" ({low:{form}} to {high:{form}})"
    return f"{estimate:{form}}{ends}"


def terms_table(fit: Fit, truth: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Every term, beside its true value if that is known."""
    terms = pd.concat([fit.coefficients, fit.movement]).reset_index()
    table = terms[["term", "estimate", "se"]].copy()
    table["95% interval"] = [
        "" if math.isnan(low) else f"{cell_text(low)} to {cell_text(high)}"
        for low, high in zip(terms["low"], terms["high"], strict=True)
    ]
    if truth is not None:
        table["true value"] = terms["term"].map(truth)
    return table.assign(note=terms["note"]) if (terms["note"] != "").any() else table


def scores_table(validation: Validation, *, brief: bool = False) -> pd.DataFrame:
    """A row for each map. If `brief`, only the log score has its interval."""
    rows = []
    for name in validation.scores.index.unique("map"):
        row = {"map": MAPS[name]}
        for measure, (estimate, low, high) in validation.scores.loc[name].iterrows():
            if brief and measure != "log_score":
                low = math.nan
            if measure.startswith("coverage"):
                level = 100 * float(measure.partition("_")[2])
                row[f"in {level:g}%"] = _ranged(estimate, low, high, ".0%")
            elif measure != "master_lead":
                row[measure.replace("_", " ").replace("boyce", "Boyce")] = _ranged(
                    estimate, low, high
                )
            elif not brief:
                row["behind Eq. 8 by"] = "" if name == "master" else _ranged(estimate, low, high)
        rows.append(row)
    return pd.DataFrame(rows)


def selection_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By title: the weights, and the use."""
    overall = table.loc["global"]
    weights = pd.DataFrame({"class": overall.index})
    use = weights.assign(**{key: overall[key].to_numpy() for key in ("available", "observed")})
    for method in table.index.unique("method"):
        rows = table.loc[method]
        ranges = rows[["weight", "low", "high"]].itertuples(index=False)
        weights[f"{METHODS[method]}, {method}"] = [_ranged(w, a, b, ".3f") for w, a, b in ranges]
        use[METHODS[method]] = rows["predicted"].to_numpy()
    radius = table.attrs["radius"]
    within = f"; Eq. 4 within {radius:,.0f} m" if radius else ""
    return {f"weights, with 95% intervals{within}": weights, "share of use": use.round(3)}
