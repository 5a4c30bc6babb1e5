"""Each listed study with its defaults, the share that audit and costing take, and --help."""

import subprocess
import sys
import tempfile
from functools import partial
from importlib.metadata import entry_points

from benchmarks.timing import header, row, timed
from harness import run
from harness.sweep.tasks import Survey


def command(*arguments: str) -> int:
    line = [sys.executable, "-m", "harness", *arguments]
    return subprocess.run(line, capture_output=True, check=False).returncode


def main() -> None:
    surveys, execute = [], Survey.execute

    def clocked(task: Survey, program: object) -> object:
        seconds, outcomes = timed(partial(execute, task, program))
        surveys.append(seconds)
        return outcomes

    Survey.execute = clocked
    header("Study", "`run --check`, s", "Exit code", "Sweep on one core, s", "Audit and cost")
    for entry in entry_points(group="mcharness.studies"):
        if sys.argv[1:] and entry.name not in sys.argv:
            continue
        with tempfile.TemporaryDirectory() as out:
            whole, code = timed(partial(command, "run", entry.name, "--check", "--out", out))
        surveys.clear()
        sweep, _ = timed(partial(run, entry.load(), workers=1))
        row(entry.name, whole, code, sweep, f"{sum(surveys) / sweep:.1%}")
    print(f"\n`mcharness --help`: {timed(partial(command, '--help'), 5)[0]:.2f} s")


if __name__ == "__main__":
    main()
