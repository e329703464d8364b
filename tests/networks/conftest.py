import numpy as np
import pandas as pd
import pytest

from memsolve.networks import Network, read_expression


@pytest.fixture
def read(tmp_path):
    """Read text or bytes through a file whose name says nothing of its format."""

    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_expression(path, **options)

    return read


@pytest.fixture(scope="session")
def network_with():
    """Make a network of the genes a to e with the given partial correlations, such as ab=0.5."""

    def network_with(genes="abcde", **pairs):
        table = pd.DataFrame(np.eye(len(genes)), list(genes), list(genes))
        for (first, second), value in pairs.items():
            table.loc[first, second] = table.loc[second, first] = value
        return Network(table, 2 * np.eye(len(genes)) - table, None, 100, 0.0)

    return network_with
