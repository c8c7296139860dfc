import pytest

from tests.support.saving import Stack


@pytest.fixture(scope="session")
def mission(data):
    return data / "scenes/l8-c1-mission-mtns"


@pytest.fixture(scope="session")
def stack(mission):
    return Stack.of(mission)
