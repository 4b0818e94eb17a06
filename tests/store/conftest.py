import pytest

from cutbank.store.projects import open_store


@pytest.fixture
def store(database_url):
    with open_store(database_url) as opened:
        yield opened


@pytest.fixture
def project(store):
    """A live project, with its lease."""
    with store.project("plant").lease() as leased:
        yield leased
