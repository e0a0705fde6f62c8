import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def postgres():
    from support.servers import Postgres

    with Postgres() as server:
        yield server


@pytest.fixture
def store_table(request):
    """The `[store]` table of an empty store: SQLite, unless `support.rig.on` says otherwise."""
    if getattr(request, "param", "sqlite") == "sqlite":
        yield {}
    else:
        with request.getfixturevalue("postgres").store() as table:
            yield table


@pytest.fixture
def rig(tmp_path, store_table):
    from support.rig import Rig

    rig = Rig(tmp_path, store=store_table)
    yield rig
    rig.store.close()


@pytest.fixture(scope="module")
def ehr():
    """One for a whole module, like the engine that writes to it."""
    from support.ehr import Ehr

    with Ehr() as ehr:
        yield ehr
