"""A pytest plugin for CI, which has SLURM, Chromium, LaTeX and root: their tests may not skip."""

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and any(map(item.get_closest_marker, ("slurm", "browser", "latex", "netns"))):
        report.outcome = "failed"
        report.longrepr = f"CI must run this test, and it was skipped: {report.longrepr}"
    return report
