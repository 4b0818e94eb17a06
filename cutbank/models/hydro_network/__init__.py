"""A power system plant by plant, from tables in physical units: rivers, lakes, stations, thermal plants and lines."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from cutbank.models.options import Amount, ModelOptions, Surroundings

if TYPE_CHECKING:
    from cutbank.trainer.planning.model import Model


class Options(ModelOptions):
    """`tables` is a folder of tables, or a workbook.

    With `added_water_cost`, a lake or junction may be given water that it lacks, at that price for a m3/s and hour.
    """

    tables: str = "tables"
    added_water_cost: Amount | None = None

    def process_defaults(self) -> dict[str, object]:
        return {"kind": "autoregressive", "order": 1, "seasons": "month", "samples": 20, "follow_level": False}

    def build(self, surroundings: Surroundings) -> Model:
        from cutbank.models.hydro_network.dispatch import HydroNetwork
        from cutbank.models.hydro_network.system import read_system

        system = read_system(surroundings.folder / self.tables, surroundings)
        if system.tranches and self.periodic:
            logging.getLogger("cutbank").info("A periodic plan has no end, so the table end_values has no effect.")
        return HydroNetwork(system, surroundings.frequency, self.added_water_cost)
