from tests.support.fixtures import hook, mosquitto

__all__ = ["hook", "mosquitto"]
