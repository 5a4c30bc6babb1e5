"""`mcharness audit`: each method's finding at each setting of a study."""

import itertools

from rich.table import Table
from rich.text import Text

from estimators import Finding, audit
from harness.cli.reading import console
from harness.study import Study

_STYLES = {"ok": "green", "invalid": "bold red", "unverified": "yellow"}


def print_audit(study: Study) -> None:
    screen, params = console(), study.params or {}
    for *values, theta in itertools.product(*params.values(), study.theta or [None]):
        chosen = dict(zip(params, values, strict=True))
        setting = chosen if theta is None else {**chosen, "theta": theta}
        table = Table.grid(padding=(0, 2))
        for _ in range(3):
            table.add_column(overflow="fold")
        for label, finding in audit(
            study.problem, theta, methods=study.methods, params=chosen
        ).items():
            verdict = finding.verdict if finding.applicable else "not applicable"
            table.add_row(Text(label), Text(verdict, _STYLES[finding.verdict]), Text(_why(finding)))
        title = ", ".join([str(study.name), *(f"{name} = {x}" for name, x in setting.items())])
        screen.print(Text(title, "bold"), table, "", sep="\n")


def _why(finding: Finding) -> str:
    if not finding.mean_squares or finding.growth is None:
        return finding.reason
    squares = ", ".join(f"{x:.3g} at δ = {delta:.2g}" for delta, x in finding.mean_squares.items())
    return (
        f"{finding.reason}\nMean square of the difference quotient: {squares}. It grows as "
        f"1/δ to the power {finding.growth:.2f}; a jump gives 1 and a kink 0."
    )
