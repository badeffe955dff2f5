import tarfile

import pytest

from tests.released import cases, workbench


@pytest.fixture(scope="session")
def frozen(tmp_path_factory):
    """What each release wrote, unpacked, by its number. Copy a folder before writing to it."""
    folders = {release: tmp_path_factory.mktemp("frozen") for release in cases.NAMES}
    for release, folder in folders.items():
        with tarfile.open(workbench.archive(release)) as archive:
            archive.extractall(folder, filter="data")
    return folders
