from tests.support.fixtures import mosquitto

__all__ = ["mosquitto"]
