import pytest
from click.testing import CliRunner

from napari_blind_decon.cli import main


@pytest.fixture
def command():
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
