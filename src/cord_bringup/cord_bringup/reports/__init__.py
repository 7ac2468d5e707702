"""Reports: one self-contained HTML page, and its pictures as PNG files beside it."""

from cord_bringup.reports.run import write_run_report
from cord_bringup.reports.verification import write_verification_report

__all__ = ["write_run_report", "write_verification_report"]
