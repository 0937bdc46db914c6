"""Runs the migrations on the connection that `metrology.store.schema.migrate` hands over."""

from alembic import context

from metrology.store.schema import VERSION_TABLE
from metrology.store.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    version_table=VERSION_TABLE,
    transactional_ddl=True,
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
