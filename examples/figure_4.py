"""The paper's Figure 4: space use on a line, under a continuous and a discontinuous preference.

Steps are φ(q) = exp(−|q| / l) / 2l with l = 0.05. The paper gives w only as a drawing, so these
two are of the same kinds, not the same numbers.

    python examples/figure_4.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hrgis

CELLS, LENGTH = 2000, 4.0
x = (np.arange(CELLS) + 0.5) * LENGTH / CELLS
PREFERENCES = {
    "(a) Continuous w": 0.15
    + np.exp(-(((x - 1.4) / 0.45) ** 2))
    + 0.6 * np.exp(-(((x - 2.8) / 0.4) ** 2)),
    "(b) Discontinuous w": 0.25 + 0.75 * (abs(x - 1.4) < 0.4) + 0.35 * (abs(x - 2.8) < 0.3),
}


def main(folder=Path("results/figure_4")):
    figure = Figure((10, 3.8), layout="constrained")
    gaps = []
    for ax, (title, w) in zip(figure.subplots(1, 2), PREFERENCES.items(), strict=True):
        steps = hrgis.Steps("exponential", mean=0.05)
        model = hrgis.MovementModel.from_array(w, steps, cell=LENGTH / CELLS)
        master = hrgis.steady_state(model, method="iterate")
        analytic = hrgis.analytic_steady_state(model)
        density = CELLS / LENGTH
        ax.plot(x, w / w.sum() * density, ":", color="0.4", label="preference w")
        ax.plot(x, analytic.values[0] * density, "--", color="#d55e00", label="w² (Eq. 13)")
        ax.plot(x, master.values[0] * density, color="#0072b2", label="steady state of Eq. 8")
        ax.set(title=title, xlabel="x", ylabel="density", xlim=(0, LENGTH), ylim=(0, None))
        ax.legend(frameon=False)
        gaps.append(master.distance(analytic))
        print(f"{title}: Eq. 13 is L1 {gaps[-1]:.3f} from Eq. 8")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "figure_4.png", dpi=120)
    return gaps


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
