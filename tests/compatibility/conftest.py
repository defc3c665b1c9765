import pytest

from tests.compatibility.installations import install_released


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    return install_released(tmp_path_factory.mktemp("released"))
