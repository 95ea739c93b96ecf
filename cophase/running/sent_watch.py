"""What a run says, as it goes, of the power that it sends."""

import logging

import numpy as np

from cophase.physics.exposure import exposure_warning
from cophase.physics.setup import Setup
from cophase.records.round import Round
from cophase.records.sent import sent_sentence, total_sent, watts_at_receivers

log = logging.getLogger("cophase")


class SentWatch:
    """Each message comes once. Probes count, since they are on the air too."""

    def __init__(self, setup: Setup, relative: bool) -> None:
        self._setup = setup
        self._relative = relative
        self._has_told_total = self._has_warned = False

    def check(self, finished: Round) -> None:
        # With real radios, the summary at the end would come too late.
        if not (self._has_told_total or finished.measurement) and (total := total_sent(finished)):
            self._has_told_total = True
            log.info("Round %d: %s", finished.number, sent_sentence(total, is_emulated=False))
        if self._setup.scenario.room and not self._has_warned:
            self._check_exposure(finished)

    def _check_exposure(self, finished: Round) -> None:
        watts = watts_at_receivers(finished, self._relative)
        if np.isnan(watts).all():
            return
        row, setup = int(np.nanargmax(watts)), self._setup
        if warning := exposure_warning(setup.receivers[row], watts[row], setup.scenario.carrier_hz):
            self._has_warned = True
            log.warning("%s", warning)
