import shutil
import subprocess

import numpy as np
import pytest

from harness import summarize, summary_table

AWKWARD = ["a_b & 5% #1 {x} ~^\\ $", "[c] <d> | e--f", "*θ₁ ≤ Σ² Α", '"g" `h` é', "i"]


def cells(line):
    return [cell.strip() for cell in line.strip("|").split("|")]


def test_the_caption_gives_the_level_where_it_matters(comparison):
    results = comparison(n=[4], delta=[0.0])
    assert "level" not in summary_table(results, measures=["bias"]).markdown()
    table = summary_table(results.drop_vars(["lower", "upper"]), measures=["coverage"], level=0.9)
    assert all("0.9, so tests are at 0.1." in text for text in (table.markdown(), table.latex()))


def test_each_figure_is_rounded_by_its_error(comparison):
    results = comparison(n=[4], delta=[0.0, 0.3]).sel(estimator=["student", "test"])
    header, _, *lines = summary_table(results, measures=["bias", "power"]).markdown().splitlines()
    assert cells(header) == ["delta", "method", "bias", "power (%)"]
    own = summarize(results).sel(estimator="student", delta=0.3).squeeze()
    bias = f"{own.bias:.3f} ({own.bias_mcse:.3f})"
    power = f"{100 * own.power:.2f} ({100 * own.power_mcse:.2f})"
    assert cells(lines[2]) == ["0.3", "student", bias, power]
    assert cells(lines[3]) == ["", "test", "–", power]


def test_tiny_figures_share_a_power_of_ten(study):
    results = study(unit=1e-198).sel(estimator=["smoothed"], theta=1.0, h=0.1, R=100)
    table = summary_table(results, measures="mean_estimate")
    assert r"smoothed & $2.5000$ ($0.0071$) $\times 10^{-199}$ \\" in table.latex()


def test_non_convergence_comes_with_any_choice_of_measures(comparison):
    results = comparison(100, n=[4], delta=[0.0])
    assert "non-convergence" not in summary_table(results, measures="bias").latex()
    results["status"][0, ..., :20] = 3
    table = summary_table(results, measures="bias")
    assert "$20.0$ ($4.0$)" in table.latex()
    assert "20.0 ± 4.0%" in repr(table)
    assert "20.0 ± 4.0%" in table._repr_html_()


def test_an_unknown_measure_is_named(comparison):
    with pytest.raises(ValueError, match=r"'bais' is no measure.*bias"):
        summary_table(comparison(5), measures=["bais"])


@pytest.fixture(scope="module")
def awkward(comparison):
    results = comparison(20, n=[4], delta=[-1e-7, 0.0], x_1=["[p]", "q"])
    return summary_table(results.assign_coords(estimator=np.array(AWKWARD, object)))


def test_labels_are_escaped(awkward):
    latex = awkward.latex()
    assert r"a\_b \& 5\% \#1 \{x\} \textasciitilde{}\textasciicircum{}\textbackslash{} \$" in latex
    assert r"{*}$\theta$\textsubscript{1} $\le$ $\Sigma$\textsuperscript{2} A" in latex
    assert r"\[c\] \<d\> \| e--f" in awkward.markdown()
    assert "&lt;d&gt;" in awkward._repr_html_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex and booktabs")
def test_the_latex_compiles(awkward, tmp_path):
    start, end = r"\documentclass{article}\usepackage{booktabs}\begin{document}", r"\end{document}"
    (tmp_path / "a.tex").write_text(f"{start}\n{awkward.latex()}{end}", encoding="utf-8")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=batchmode", "a"], cwd=tmp_path, check=True
    )
