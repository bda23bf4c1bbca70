"""Calling a real QGIS, installed under $HRGIS_QGIS_PREFIX, with a profile of its own."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

SCRIPTS = Path(__file__).parent / "in_qgis"
# QGIS would otherwise fetch its news feed, missing fonts and the list of plugins.
_OFFLINE = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[fonts]
downloadMissingFonts=false
[plugins]
automatically-check-for-updates=false
"""


class Qgis:
    def __init__(self, home):
        prefix = Path(os.environ.get("HRGIS_QGIS_PREFIX", "/usr"))
        assert (prefix / "share/qgis/python").is_dir(), (
            f"There is no QGIS under {prefix}. Set HRGIS_QGIS_PREFIX, or run .ci/external."
        )
        self.home, self.python = home, prefix / "bin/python3"
        # Debian wraps the program in a script that does not pass its arguments on whole.
        self.program = sorted(prefix.glob("bin/qgis_process*"))[-1]
        self.plugins = home / "profiles/default/python/plugins"
        (home / "profiles/default/QGIS").mkdir(parents=True)
        (home / "profiles/default/QGIS/QGIS3.ini").write_text(_OFFLINE)
        modules = [prefix / "share/qgis/python", prefix / "share/qgis/python/plugins", SCRIPTS]
        self.environment = os.environ | {
            "QT_QPA_PLATFORM": "offscreen",
            "QGIS_CUSTOM_CONFIG_PATH": str(home),
            "QGIS_PREFIX_PATH": str(prefix),
            "HOME": str(home),
            "PATH": os.pathsep.join([str(prefix / "bin"), os.defpath]),  # without hrgis
            "TZ": "America/Denver",  # away from UTC, where a shift of the times would not show
            # As QGIS's launchers set them. The first would stop hrgis's Python from starting.
            "PYTHONHOME": str(prefix),
            "PYTHONPATH": os.pathsep.join(map(str, modules)),
            "PYTHONDONTWRITEBYTECODE": "1",
            "PROJ_DATA": str(prefix / "share/proj"),
            "GDAL_DATA": str(prefix / "share/gdal"),
        }

    def call(self, *command, status=0):
        done = subprocess.run(
            list(map(str, command)), env=self.environment, capture_output=True, text=True,
            cwd=self.home, timeout=600,
        )  # fmt: skip
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def install_plugin(self):
        build = [sys.executable, "-m", "hrgis", "plugin", "--quiet", "--out", self.home / "zip"]
        subprocess.run(build, check=True)
        with zipfile.ZipFile(self.home / "zip/hrgis_processing.zip") as archive:
            archive.extractall(self.plugins)
        self.call(self.program, "plugins", "enable", "hrgis_processing")

    def desktop(self, script):
        """Run a script in the desktop program, which needs a DISPLAY. The script must end it."""
        self.call(self.python.with_name("qgis"), "--nologo", "--noversioncheck", "--code", script)

    def script(self, name, *arguments):
        """The result of a function in one of the scripts."""
        done = self.call(self.python, SCRIPTS / name, *arguments)
        return json.loads(done.stdout.splitlines()[-1])

    def command(self, algorithm, **values):
        """The qgis_process command for an algorithm. A list repeats its parameter."""
        lists = {name: it if isinstance(it, list) else [it] for name, it in values.items()}
        given = [f"{name}={item}" for name, items in lists.items() for item in items]
        return [str(self.program), "run", f"hrgis:{algorithm}", "--", *given]
