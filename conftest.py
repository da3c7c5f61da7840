"""What the examples in docstrings register does not stay for other tests."""

import pytest


@pytest.fixture(autouse=True)
def forget_the_classes_of_examples(request):
    yield
    if isinstance(request.node, pytest.DoctestItem):
        from solvers.bases.catalogue import BASES
        from solvers.functions.catalogue import FUNCTIONS
        from solvers.nodes.catalogue import NODE_TYPES
        from solvers.trials.quantities.catalogue import QUANTITIES

        for catalogue in BASES, FUNCTIONS, NODE_TYPES, QUANTITIES:
            while catalogue.registered:
                catalogue.pop(catalogue.registered.pop(), None)
