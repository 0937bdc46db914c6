"""Throwaway databases of both kinds."""

import os
import secrets
from contextlib import contextmanager

import psycopg

from tests.environment import missing

#: A server on which the tests may create and drop schemas.
POSTGRES = os.environ.get("TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")


def administer(statement, parameters=None):
    try:
        connection = psycopg.connect(POSTGRES, autocommit=True, connect_timeout=5)
    except psycopg.OperationalError:
        missing("a PostgreSQL server at TEST_POSTGRES_URL")
    with connection:
        cursor = connection.execute(statement, parameters)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def fresh(kind, folder):
    """The location of a database that does not exist yet."""
    name = f"metrology_test_{secrets.token_hex(6)}"
    if kind == "sqlite":
        yield str(folder / f"{name}.db")
        return
    # A schema is much quicker to make than a database, and isolates as well.
    administer(f"CREATE SCHEMA {name}")
    try:
        yield f"{POSTGRES}?application_name={name}&options=-csearch_path%3D{name}"
    finally:
        drop_connections(name)
        administer(f"DROP SCHEMA {name} CASCADE")


def drop_connections(name):
    """Cut off whoever is connected to the test database of that name, or at that location."""
    query = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = %s"
    return len(administer(query, [name.rpartition("%3D")[2]]))
