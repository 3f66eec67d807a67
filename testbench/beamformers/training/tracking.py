"""Find the wanted source in the account of the scene, and keep the sector on it."""

from testbench.directions.aims import Aim, Direction
from testbench.scene.account import Account
from testbench.scene.listening import Listener, Listening

# To null the wanted source costs far more than to show no bearing for it, so a beam is kept on a
# source that is further outside the sector.
_BEAM_PATIENCE = 2.0


class Tracker:
    def __init__(self, aim: Aim, follow: bool) -> None:
        self.aim, self._follow = aim, follow
        self.held: Direction | None = None
        """Where the source was last seen."""
        self._for_bearing, self._for_beam = Listener(), Listener(_BEAM_PATIENCE)

    def bearing(self, account: Account) -> Direction | None:
        listening = self._for_bearing.listen(account, self.aim)
        return listening.wanted.wave.direction if listening else None

    def listening(self, account: Account) -> Listening | None:
        """To the source that the beam should pass."""
        asked = account, self.aim
        return self._for_bearing.listen(*asked) or self._for_beam.listen(*asked)

    def review(self, account: Account) -> None:
        """Take the decisions that last."""
        asked = account, self.aim
        listening = self._for_bearing.remember(*asked) or self._for_beam.remember(*asked)
        if listening is not None:
            self.held = held = listening.wanted.wave.direction
            if self._follow and self.aim.centre.apart_deg(held) > self.aim.sector_deg / 4:
                turns = 360 * (held.angle_deg > 360)
                self.aim = self.aim.moved_to(held._replace(angle_deg=held.angle_deg - turns))
