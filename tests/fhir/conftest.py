import pytest

from support.ehr import Ehr
from support.peers import fhir_server


@pytest.fixture(scope="session")
def medplum():
    with fhir_server(record=True) as server:
        yield server


@pytest.fixture
def ehr():
    with Ehr() as server:
        yield server
