"""Interval-censored times: a breast cancer study (Beadle et al. 1984), and simulated diaries.

python examples/interval.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

import bayessplines as bs

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
out.mkdir(parents=True, exist_ok=True)

# Cosmetic deterioration was seen only at clinic visits.
women = bs.datasets.load("bcdeter")
figure, (steps, smooth) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for treat, name in {1: "radiotherapy", 2: "with chemotherapy"}.items():
    arm = women[women["treat"] == treat]
    estimate = bs.turnbull("lower", "upper", data=arm)
    print(f"{name}: {estimate.survival([12, 24, 36])}\n")
    estimate.plot(steps, label=name)
    bs.kernel_em("lower", "upper", data=arm).density().plot(smooth, label=name)
print(bs.logrank_test("lower", "upper", "treat", data=women), end="\n\n")
for ax in (steps, smooth):
    ax.set_xlabel("months")
figure.savefig(out / "bcdeter.png", dpi=150)

# Simulated: an encounter infects with probability 0.1, or 0.02 in the 40% that have a condom.
subjects, diary = bs.datasets.simulate_diary_study(300, condom_use=0.4, seed=1)
print(bs.transmission("left", "right", diary, data=subjects, formula="condom").summary())
ax = bs.kernel_em("left", "right", data=subjects, diary=diary).plot(label="kernel, with the diary")
bs.harezlak_tu("left", "right", diary, data=subjects, draws=0).plot(ax, label="Harezlak–Tu")
bs.turnbull("left", "right", data=subjects).plot(ax, level=None, label="Turnbull")
days = np.arange(301)
ax.plot(days, np.exp(-0.1 * (0.6 * 0.1 + 0.4 * 0.02) * days), "k:", label="truth")
ax.set_xlabel("days")
ax.legend(frameon=False)
ax.figure.savefig(out / "diary.png", dpi=150)
print(f"\nWrote two plots to {out}")
