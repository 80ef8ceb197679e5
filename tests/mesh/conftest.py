import pytest
from fuzz.meshes import read_here


@pytest.fixture
def read_text(tmp_path):
    """Write a text under this file name, with any other files beside it, and read the mesh."""

    def read_text(name, text, others=()):
        for file, content in {name: text, **dict(others)}.items():
            (tmp_path / file).parent.mkdir(exist_ok=True)
            (tmp_path / file).write_text(content)
        return read_here(tmp_path / name)

    return read_text
