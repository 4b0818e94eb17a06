import pytest

from cutbank.ingest import read_table
from cutbank.models.power_system import read_power_system
from examples import brazil_processes
from tests.trainer.processes.histories import DATA, needs_data


@needs_data
@pytest.mark.slow
def test_every_process_gives_a_policy_that_runs_on_unseen_years():
    (_, table), (_, means) = brazil_processes.study(DATA, quick=True)
    assert list(means.index) == list(brazil_processes.PROCESSES)
    system = read_power_system(DATA / "hydro" / "brazil", read_table)
    must_run = 12 * sum(plant.least * plant.cost for plants in system.plants.values() for plant in plants)
    least = must_run + min(tier.cost for tier in system.tiers) * table["shed a year"]
    assert (1e6 * table["cost a year, m"] >= least).all()
