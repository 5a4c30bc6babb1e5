import pytest

from harness.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, or any other source, with columns rep, method, b and se."""

    def read(source, **options):
        if isinstance(source, str | bytes):
            data = source.encode() if isinstance(source, str) else source
            source = tmp_path / "study.csv"
            source.write_bytes(data)
        columns = {"estimate": "b", "stderr": "se", "method": "method", "replicate": "rep"}
        return read_table(source, **(columns | options))

    return read
