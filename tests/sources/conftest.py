from tests.support.sourcing import providers, site

__all__ = ["providers", "site"]
