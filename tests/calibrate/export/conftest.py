import shutil

import pytest

from tests.support.exported import Compiler


@pytest.fixture(scope="session", autouse=True)
def _tools():
    for tool in ("make", "cc", "c++", "arm-none-eabi-gcc", "qemu-system-arm"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


@pytest.fixture(scope="session")
def compiler():
    return Compiler("-O1")
