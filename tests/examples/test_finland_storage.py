import pytest

from examples import finland_storage
from tests.models.chains import SHARED

DATA = SHARED / "data"


@pytest.mark.slow
@pytest.mark.skipif(not (DATA / "wind_price").is_dir(), reason="the real data are not here")
def test_the_study_runs_and_each_strategy_earns():
    (_, tried), (_, earned) = finland_storage.study(DATA, quick=True)
    assert len(tried) == 2 and (earned["2020"] > 0).all()
