"""Figures of a sweep as matplotlib functions, and the HTML report that collects them."""

from sweep.report.error_figures import error_curves, error_distribution, node_comparison
from sweep.report.failure_figures import failure_curves, phase_diagram
from sweep.report.page import write_report

__all__ = [
    "error_curves",
    "error_distribution",
    "failure_curves",
    "node_comparison",
    "phase_diagram",
    "write_report",
]
