import pytest

from tests.equipment.scenes import Exported
from tests.registry.building import station, write


@pytest.fixture
def load(cli, tmp_path):
    """`load(A=[channels], B=[...])` imports those stations of the network XX."""

    def imported(*options, **stations):
        path = write(tmp_path / "in.xml", *(station(code, *own) for code, own in stations.items()))
        return cli("import", path, *options)

    return imported


@pytest.fixture
def served(cli):
    """`served()` checks that the database says one thing throughout, and reads its export."""

    def read(*options):
        assert cli("verify")["ok"]
        return Exported(cli, *options)

    return read
