"""A pytest plugin for CI: no test is skipped unnoticed, and none needs to run twice."""

import re
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--may-skip", default="", help="a pattern for the expected reasons to skip")
    parser.addoption("--passed", type=Path, help="a list of tests to leave out, and to add to")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # the workers' reports all reach their controller
        config.pluginmanager.register(Accounts(config))


def pytest_collection_modifyitems(config, items):
    if (listed := config.option.passed) and listed.exists():
        done = set(listed.read_text(encoding="utf-8").splitlines())
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in done])
        items[:] = [item for item in items if item.nodeid not in done]


class Accounts:
    def __init__(self, config):
        self.option, self.passed, self.unexpected = config.option, [], set()

    def pytest_collectreport(self, report):
        if report.skipped and not hasattr(report, "wasxfail"):
            reason = report.longrepr[2]
            if not (self.option.may_skip and re.search(self.option.may_skip, reason)):
                self.unexpected.add(f"{report.nodeid}: {reason}")

    def pytest_runtest_logreport(self, report):
        self.pytest_collectreport(report)
        if report.passed and report.when == "call":
            self.passed.append(report.nodeid)

    def pytest_sessionfinish(self, session):
        if self.option.passed:
            with self.option.passed.open("a", encoding="utf-8") as listed:
                listed.writelines(f"{name}\n" for name in self.passed)
        if self.unexpected:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter):
        for line in sorted(self.unexpected):
            terminalreporter.line(f"UNEXPECTED SKIP {line}", red=True)
