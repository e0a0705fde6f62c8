import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture
def rig(tmp_path):
    from support.rig import Rig

    rig = Rig(tmp_path)
    yield rig
    rig.store.close()
