"""Which arm of a running trial a day is in."""

from datetime import date

from sqlalchemy import Connection

from hpd.config import Config
from hpd.scheduling.trial import Arm, arm_of
from hpd.store.key_value import read_stored, write_stored

_SEED_KEY = "trial_seed"


def read_arm(connection: Connection, config: Config, day: date) -> Arm | None:
    """None without a trial."""
    if not config.trial.enabled:
        return None
    seed = read_stored(connection, _SEED_KEY)
    return arm_of(day, config.trial.block_days, config.planning.seed if seed is None else seed)


def keep_draw(connection: Connection, config: Config) -> None:
    """Keep the seed of a trial's first plan, so that no later one draws its days again."""
    if config.trial.enabled and read_stored(connection, _SEED_KEY) is None:
        write_stored(connection, _SEED_KEY, config.planning.seed)
