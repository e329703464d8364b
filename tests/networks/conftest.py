import pytest

from memsolve.networks import read_expression


@pytest.fixture
def read(tmp_path):
    """Read text or bytes through a file whose name says nothing of its format."""

    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_expression(path, **options)

    return read
