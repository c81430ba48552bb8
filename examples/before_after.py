"""Draw the means of the paper's scenario B before and after relabelling.

python examples/before_after.py [before-after.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import dpivot

COLOURS = np.array(["#0072b2", "#e69f00", "#009e73", "#cc79a7"])

chain = dpivot.simulate("B")
result = dpivot.relabel(chain)
panels = {
    "Raw draws: every label visits every mode": chain["posterior"]["mu"].values.reshape(-1, 4, 2),
    "Relabelled: one group, one mode": result.posterior["mu"].values,
}

figure, axes = plt.subplots(1, 2, figsize=(7.6, 3), sharex=True, sharey=True, layout="constrained")
for ax, (title, means) in zip(axes, panels.items(), strict=True):
    shown = means[::4]
    ax.scatter(*shown.reshape(-1, 2).T, s=4, c=np.tile(COLOURS, len(shown)), linewidths=0)
    ax.set_title(title, fontsize="medium")
    ax.set_xlabel("mu[g, 0]")
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("mu[g, 1]")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "before-after.png", dpi=110)
