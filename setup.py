"""Installs the files of startup/ at the top of site-packages, which pyproject.toml cannot say."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

STARTUP_FILES = ["_dolfinx_contact_sens_startup.py", "dolfinx_contact_sens_startup.pth"]


class BuildWithStartup(build_py):
    """Builds the package, and adds the start-up files."""

    def run(self) -> None:
        super().run()
        folder = self.build_lib
        if self.editable_mode:
            # An editable wheel takes nothing from the build folder.
            folder = self.get_finalized_command("install").install_lib
        self.mkpath(folder)
        for name in STARTUP_FILES:
            self.copy_file(str(Path("startup", name)), str(Path(folder, name)))


setup(cmdclass={"build_py": BuildWithStartup})
