"""Draw the README's picture: python docs/images/make_plot.py"""

from pathlib import Path

from matplotlib.figure import Figure

from harness import plots, run
from studies.indicator import study

if __name__ == "__main__":
    results = run(study.replace(theta=[1.0]))
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.coverage(results, ax=left)
    plots.rmse_against_R(results, ax=right)
    figure.savefig(Path(__file__).with_name("indicator.png"), dpi=130, metadata={"Software": None})
