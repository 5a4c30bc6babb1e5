"""The table of a paper, in LaTeX or Markdown: every row, with Monte Carlo errors in brackets."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from harness.analysis.evaluation import Evaluation
from harness.presentation.columns import SHARES, off_the_null, title
from harness.presentation.wording import MISSING, label, number, rounded_pair, symbol

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': "''",
    "`": r"\`{}",
    MISSING: "--",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≠": r"$\ne$",
    "≈": r"$\approx$",
    "′": "$'$",
    "∞": r"$\infty$",
    "√": r"$\surd$",
    "ς": r"$\varsigma$",
}
# The other Greek letters look like Latin ones, and LaTeX has no command for them.
_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_AT_A_LEVEL = {*SHARES, "width"} - {"non_convergence"}
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&$~]")
_NUMBER = re.compile(r"(-?(?:[\d.]+|inf))(?:e([+-]?\d+))?")


class _Markup(NamedTuple):
    text: Callable[[str], str]
    number: Callable[[str], str]
    power_of_ten: str


def latex(evaluation: Evaluation, measures: list[str]) -> str:
    """A `tabular` for the package booktabs."""
    markup = _Markup(_latex_text, _latex_number, r" $\times 10^{{{}}}$")
    header, groups = _cells(evaluation, measures, markup)
    lines = [
        rf"% Needs \usepackage{{booktabs}}. {_caption(evaluation, measures)}",
        rf"\begin{{tabular}}{{{'l' * (len(header) - len(measures))}{'r' * len(measures)}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
    ]
    spaced = any(len(group) > 1 for group in groups)
    for count, group in enumerate(groups):
        lines += [r"\addlinespace"] * spaced if count else [r"\midrule"]
        lines += [" & ".join(cells) + r" \\" for cells in group]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def markdown(evaluation: Evaluation, measures: list[str]) -> str:
    markup = _Markup(lambda text: _MARKDOWN.sub(r"\\\g<0>", text), str, " × 10<sup>{}</sup>")
    header, groups = _cells(evaluation, measures, markup)
    rule = [":--"] * (len(header) - len(measures)) + ["--:"] * len(measures)
    lines = [header, rule, *(cells for group in groups for cells in group)]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
    return f"{table}\n{_caption(evaluation, measures)}\n"


def _caption(evaluation: Evaluation, measures: list[str]) -> str:
    text = "Monte Carlo standard errors are in brackets."
    if _AT_A_LEVEL.isdisjoint(measures):
        return text
    return f"{text} The level is {evaluation.level:g}, so tests are at {1 - evaluation.level:g}."


def _cells(
    evaluation: Evaluation, measures: list[str], markup: _Markup
) -> tuple[list[str], list[list[list[str]]]]:
    """The header, and the rows of each scenario, which is named in the first of them."""
    rows = off_the_null(evaluation.rows) if "type_1_error" in measures else evaluation.rows
    outer = evaluation.varied([*evaluation.factors, "R"])
    inner = ["estimator", *(["h"] if "h" in rows and rows["h"].notna().any() else [])]
    header = [*map(symbol, outer), "method", *inner[1:], *map(title, measures)]

    def written(value: object) -> str:
        text = label(value)
        is_number = not isinstance(value, str) and _NUMBER.fullmatch(text)
        return markup.number(text) if is_number else markup.text(text)

    groups = []
    for _, group in rows.groupby(outer or (lambda _: 0), sort=False, dropna=False):
        lines: list[list[str]] = []
        for _, row in group.iterrows():
            labels = ["" if lines else written(row[name]) for name in outer]
            labels += [written(row[name]) for name in inner]
            lines.append(labels + [_figure(row, name, markup) for name in measures])
        groups.append(lines)
    return [markup.text(text) for text in header], groups


def _figure(row: pd.Series, name: str, markup: _Markup) -> str:
    unit = 100 if name in SHARES else 1
    value, error = unit * row[name], unit * row[f"{name}_mcse"]
    if math.isnan(value):
        return markup.text(MISSING)
    if not (math.isfinite(value) and math.isfinite(error)):
        return markup.number(number(value))
    first, second, exponent = rounded_pair(value, error)
    pair = f"{markup.number(first)} ({markup.number(second)})"
    return pair + markup.power_of_ten.format(exponent) * bool(exponent)


def _latex_number(text: str) -> str:
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def _latex_text(text: str) -> str:
    # Two hyphens would be set as one dash.
    return "".join(map(_latex_character, re.sub("-(?=-)", "-\0", text))).replace("\0", "{}")


def _latex_character(char: str) -> str:
    if char in _LATEX or char in _LOOKALIKES:
        return (_LATEX | _LOOKALIKES)[char]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"
    for position in ("sub", "super"):
        if unicodedata.decomposition(char).startswith(f"<{position}>"):
            plain = _latex_text(unicodedata.normalize("NFKC", char))
            return rf"\text{position}script{{{plain}}}"
    return char
