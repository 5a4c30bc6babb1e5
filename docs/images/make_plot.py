"""Draw the README's picture: python docs/images/make_plot.py"""

from pathlib import Path

from matplotlib.figure import Figure

from harness import plots, run
from studies.indicator import study

if __name__ == "__main__":
    steps = [0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.55, 0.8, 1.1, 1.5]
    results = run(study.replace(theta=[1.0], h=steps, R=[100, 300, 1000, 3000, 10_000]))
    figure = Figure(figsize=(11.5, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    plots.coverage(results, x="h", at={"R": 1000}, ax=left)
    plots.rmse_against_R(results, ax=right)
    slopes = right.get_legend()
    names = [text.get_text() for text in slopes.get_texts()]
    figure.legend(
        slopes.legend_handles,
        names,
        title="method: slope",
        loc="outside right center",
        frameon=False,
    )
    slopes.remove()
    left.get_legend().remove()
    for ax, question in (left, "Do the 95% intervals hold?"), (right, "How fast does error fall?"):
        ax.set_title(f"{question}  ({ax.get_title('left')})", loc="left", fontsize="medium")
    figure.savefig(Path(__file__).with_name("indicator.png"), dpi=120, metadata={"Software": None})
