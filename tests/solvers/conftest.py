import pytest

from solvers.worst_case import loop


@pytest.fixture
def limit(monkeypatch):
    """Sets a limit of the engine, which then forgets the steps that it has chosen."""

    def forget():
        loop._first_step.cache_clear()
        loop.planned_steps.cache_clear()

    def set_limit(name, value):
        monkeypatch.setattr(f"solvers.{name}", value)
        forget()

    yield set_limit
    forget()
