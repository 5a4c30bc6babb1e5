"""From results to performance measures, verdicts and rates of convergence."""

from harness.analysis.frames import failures, summary_frame
from harness.analysis.judgement import unexpected, verdicts
from harness.analysis.summary import summarize

__all__ = ["failures", "summarize", "summary_frame", "unexpected", "verdicts"]
