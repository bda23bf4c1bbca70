"""Print one table of speed ratios and peak memory: python benchmarks/run.py [WORD ...]

With words, only the cases whose module or function name contains one are run.
"""

import importlib
import sys
from pathlib import Path

from harness import MissingDataError, Row, isolated


def rows_of(case):
    try:
        return list(case())
    except MissingDataError as reason:
        return [Row(case.__name__, "", f"skipped: {reason}")]


def main(words):
    print("| Job | Against | Measured | Target | Peak memory |\n|---|---|---|---|---|")
    for path in sorted(Path(__file__).parent.glob("bench_*.py")):
        for case in importlib.import_module(path.stem).CASES:
            if words and not any(word in f"{path.stem}.{case.__name__}" for word in words):
                continue
            for row in isolated(rows_of, case)[0]:
                verdict = "" if row.met is None else ": met" if row.met else ": **missed**"
                memory = "" if row.peak_gb is None else f"{row.peak_gb:.2f} GB"
                cells = row.job, row.against, row.figure, row.target + verdict, memory
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
