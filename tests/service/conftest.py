import pytest


@pytest.fixture
def http(service):
    return service.http
