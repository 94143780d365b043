"""Run the migrations inside the transaction that `hpd.store.migrate` has opened."""

from alembic import context

from hpd.store.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    transactional_ddl=True,
)
context.run_migrations()
