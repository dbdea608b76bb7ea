import pytest

from tests.present.reading import read


@pytest.fixture
def reported(tmp_path):
    def write(result, labels=None, suffix=".html"):
        result.report(path := tmp_path / f"report{suffix}", labels)
        return read(path)

    return write
