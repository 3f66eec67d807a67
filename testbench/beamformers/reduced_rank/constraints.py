"""Choose what an RCB-MJIO form holds fixed: the measured signatures, or else the bank."""

from dataclasses import replace

import numpy as np

from testbench.arrays import Array
from testbench.beamformers.options import RcbMjioOptions
from testbench.beamformers.reduced_rank.bank import Bank, make_bank, worst_pointing_loss
from testbench.beamformers.reduced_rank.by_bank import BankConstraint
from testbench.beamformers.reduced_rank.by_signature import SignatureConstraint
from testbench.beamformers.training.tracking import Tracker
from testbench.directions.aims import Direction
from testbench.directions.sector import region_around
from testbench.numerics import energy
from testbench.scene.account import Account
from testbench.scene.listening import Listening
from testbench.scene.waves import likeness

Constraint = BankConstraint | SignatureConstraint

_IN_THE_BEAM = 0.5  # the likeness of a source to the sector at which the bank would pass it
_PLAIN_FIT = 0.98  # of a source that is surely one wave
_GOOD_FIT = 0.9
_MOST_POINTING_LOSS = 0.2  # a sphere that covers a wider sector would hold interferers too


class Constraints:
    """Makes one constraint for each account, and gives the same until the account changes."""

    def __init__(
        self, array: Array, tracker: Tracker, options: RcbMjioOptions, share: float
    ) -> None:
        self._array, self._tracker, self._options, self._share = array, tracker, options, share
        self._made: tuple[object, Constraint] | None = None

    def by_bank(self) -> BankConstraint:
        tracker = self._tracker
        bank = make_bank(self._array, tracker.aim, self._options.rank)
        return BankConstraint(bank, self._share, tracker.held)

    def of(self, account: Account) -> Constraint:
        key = account, self._tracker.aim, self._tracker.held
        if self._made is None or self._made[0] != key:
            self._made = key, self._choose(account)
        return self._made[1]

    def _choose(self, account: Account) -> Constraint:
        if not self._options.signature or not account.sources:
            return self.by_bank()
        listening = self._listening(account)
        if listening is not None and _is_trusted(listening):
            return SignatureConstraint(listening, self._share, self._options.rank)
        if listening is None and account.has_floor:
            return self.by_bank()
        return self._by_sphere(account)

    def _by_sphere(self, account: Account) -> BankConstraint:
        """Robust Capon within the sources' span, which needs no source to be told from another."""
        tracker = self._tracker
        pointing = worst_pointing_loss(self._array, tracker.aim)
        if pointing > _MOST_POINTING_LOSS:
            return self.by_bank()
        centre = region_around(self._array, tracker.aim._replace(sector_deg=0))
        columns = np.hstack([centre.steering, account.signatures])[:, : self._options.rank]
        basis = np.linalg.qr(columns)[0]
        reduced = basis.conj().T @ centre.steering
        share = 1 - (1 - self._share) * (1 - pointing)
        return BankConstraint(Bank(centre, basis, reduced, energy(reduced)), share)

    def _listening(self, account: Account) -> Listening | None:
        tracker = self._tracker
        if listening := tracker.listening(account):
            return listening
        sector = region_around(self._array, tracker.aim)
        signatures = np.column_stack([source.signature for source in account.sources])
        alike = likeness(signatures, sector.steering)
        near = [
            each
            for each in zip(account.sources, alike, strict=True)
            if each[1].max() > _IN_THE_BEAM
        ]
        for source, levels in near:
            # It may have no bearing for its echoes or its weakness, and still be the wanted one.
            if not source.has_bearing and not source.is_dc and levels.max() > 0.9 * source.wave.fit:
                wave = source.wave.moved_to(Direction.of(sector.directions[:, levels.argmax()]))
                return Listening(account, replace(source, wave=wave))
        if not near or any(source.wave.fit < _PLAIN_FIT for source, _ in near):
            return None
        # An interferer lies in the span of the bank. Null it, and pass a wave from the sector.
        return Listening.to_unheard(account, tracker.held or tracker.aim.centre)


def _is_trusted(listening: Listening) -> bool:
    """With no floor in sight, a source that is no plane wave may be a mixture of several."""
    account, wanted = listening.account, listening.wanted
    others = [each for each in account.sources if each.parts[0] not in wanted.parts]
    others_are_plain = all(each.wave.fit > _PLAIN_FIT for each in others)
    return others_are_plain or (
        wanted.has_bearing and (account.has_floor or wanted.wave.fit > _GOOD_FIT)
    )
