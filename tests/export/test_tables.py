"""CSV files keep text harmless and numbers whole."""

import csv

import pandas as pd

from hrgis.export.tables import write_csv


def test_formulas_become_text_and_numbers_stay(tmp_path):
    texts = ["=1+1", " +A1", "-2+3", "@x", "\t1", "'=1", "-5", "it's", 'a,"b"\r=1']
    frame = pd.DataFrame({"=name": texts, "x": -0.1, "kind": pd.Categorical(["=c"] * 9)})
    with write_csv(frame, tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "x", "kind"]
    assert [row[0] for row in rows] == [f"'{text}" for text in texts[:6]] + texts[6:]
    assert {tuple(row[1:]) for row in rows} == {("-0.1", "'=c")}


def test_times_are_utc(tmp_path):
    frame = pd.DataFrame({"t": pd.to_datetime(["2024-05-01 02:00:00.25+02:00"])})
    assert write_csv(frame, tmp_path / "a.csv").read_text() == "t\n2024-05-01T00:00:00.250000Z\n"
