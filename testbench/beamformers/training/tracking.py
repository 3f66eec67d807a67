"""Find the wanted source in the account of the scene, and keep the sector on it."""

from testbench.scene.account import Account
from testbench.scene.listening import Listener, Listening

# To null the wanted source costs far more than to show no bearing for it, so a beam is kept on a
# source that is further outside the sector.
_BEAM_PATIENCE = 2.0


class Tracker:
    def __init__(self, look_deg: float, sector_deg: float, follow: bool) -> None:
        self.centre_deg, self.sector_deg, self._follow = look_deg, sector_deg, follow
        self.held_deg: float | None = None
        """Where the source was last seen."""
        self._for_bearing, self._for_beam = Listener(), Listener(_BEAM_PATIENCE)

    def bearing_deg(self, account: Account) -> float | None:
        listening = self._for_bearing.listen(account, self.centre_deg, self.sector_deg)
        return listening.wanted.wave.angle_deg if listening else None

    def listening(self, account: Account) -> Listening | None:
        """To the source that the beam should pass."""
        aim = account, self.centre_deg, self.sector_deg
        return self._for_bearing.listen(*aim) or self._for_beam.listen(*aim)

    def review(self, account: Account) -> None:
        """Take the decisions that last."""
        aim = account, self.centre_deg, self.sector_deg
        listening = self._for_bearing.remember(*aim) or self._for_beam.remember(*aim)
        if listening is not None:
            self.held_deg = listening.wanted.wave.angle_deg
            if self._follow and abs(self.held_deg - self.centre_deg) > self.sector_deg / 4:
                self.centre_deg = self.held_deg % 360 if self.held_deg > 360 else self.held_deg
