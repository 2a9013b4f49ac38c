"""What it takes to run a stored replication again, and to know that it went the same way."""

import math

import numpy as np

from dtsim.experiment.planning.scenarios import Scenario
from dtsim.experiment.planning.settings import UNLIMITED
from dtsim.experiment.request import Settings
from dtsim.experiment.results.batch import Batch
from dtsim.experiment.results.run import ScenarioResults


def settings_of(planned: Scenario, scenario: ScenarioResults) -> Settings:
    settings = dict(planned.settings, sampleEvery=math.inf)
    if scenario.steady and scenario.stop_reasons == ["maxTime"]:
        settings |= {"warmUp": scenario.steady["warmUp"], "maxTime": scenario.end_times.item(0), "maxEvents": UNLIMITED}
    return settings


def agrees(batch: Batch, scenario: ScenarioResults) -> bool:
    rows = np.flatnonzero(np.isin(scenario.replications, batch.replications))
    if not len(rows):
        return True
    # Up to 0.2, a replication that ended in its warm-up was stored as zeros.
    if batch.end_times[0] < scenario.settings["warmUp"]:
        return bool(batch.end_times[0] == scenario.end_times[rows[0]])
    stored = [scenario.column(name)[rows[0]] for name in batch.names]
    return np.array_equal(stored, batch.values[0], equal_nan=True)
