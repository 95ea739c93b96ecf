"""The warnings that any run gives of its own figures."""

import logging

from cophase.physics.energy import EnergyWatch, excess_in_round
from cophase.physics.harvester_fits import envelope_warning, misfit_warning
from cophase.physics.models import ChannelModel
from cophase.physics.setup import Setup
from cophase.records.round import Round
from cophase.records.sent import SentWatch

log = logging.getLogger("cophase")


class RunWatch:
    """Each warning comes once. `model` and `relative` are as for `EnergyWatch`."""

    def __init__(self, setup: Setup, model: ChannelModel | None, relative: bool) -> None:
        self._energy = EnergyWatch(model, relative)
        self._sent = SentWatch(setup, relative)
        self._setup = setup
        self._misfit = self._peaks = ""

    def check(self, finished: Round) -> None:
        self._energy.check(excess_in_round(finished, finished.measurement))
        self._sent.check(finished)
        if finished.probe:
            return
        setup, rf, dc = self._setup, finished.received_power, finished.dc_power
        if not self._misfit:
            self._misfit = misfit_warning(setup.scenario.harvester, setup.goal, rf)
            if self._misfit:
                log.warning("%s", self._misfit)
        if not self._peaks:
            self._peaks = envelope_warning(setup.harvest, setup.goal, setup.receivers, rf, dc)
            if self._peaks:
                log.warning("%s", self._peaks)
