from tests.support.sourcing import providers, site  # noqa: F401
