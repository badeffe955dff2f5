import tarfile

import pytest

from tests.released import workbench


@pytest.fixture(scope="session")
def frozen(tmp_path_factory):
    """What the release wrote, unpacked. Copy a folder before writing to it."""
    folder = tmp_path_factory.mktemp("frozen")
    with tarfile.open(workbench.ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    return folder
