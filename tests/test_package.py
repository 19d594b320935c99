"""What can be checked of the Debian package without booting it. tests/debian does the rest."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from edge_agent import __version__, cli

ROOT = Path(__file__).resolve().parents[1]
UNITS = ("edge-agent.service", "edge-agent-web.service")


def test_the_changelog_has_the_projects_version():
    assert (ROOT / "debian/changelog").read_text().startswith(f"edge-agent ({__version__}) ")


def test_the_manual_page_has_every_command():
    commands = re.search(r"\{(.*)\}", cli._parser().format_usage())[1].split(",")
    described = re.findall(r"\.TP\n\.B (\w+)\n", (ROOT / "debian/edge-agent.1").read_text())
    assert sorted(described) == sorted(commands)


@pytest.mark.parametrize("page", ["debian/edge-agent.1", "docs/raspberry-pi.md"])
def test_the_extras_are_given_in_the_versions_that_the_agent_needs(page):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert all(one in (ROOT / page).read_text() for one in extras["modbus"] + extras["notify"])


@pytest.fixture
def old_install(tmp_path):
    """A system with the package's units, and with copies of them in /etc."""
    for folder in ("lib/systemd/system", "etc/systemd/system"):
        shutil.copytree(ROOT / "systemd", tmp_path / folder, ignore=lambda *_: ["agent.toml"])
    (tmp_path / "usr/local/bin").mkdir(parents=True)
    return tmp_path


def take_over(root, earlier_version=""):
    command = [ROOT / "debian/scripts/take-over", earlier_version]
    subprocess.run(command, env={"DPKG_ROOT": root, "PATH": "/usr/bin:/bin"}, check=True)


def test_a_copied_units_own_settings_become_a_drop_in(old_install):
    (link := old_install / "usr/local/bin/edge-agent").symlink_to("/opt/edge-agent/bin/edge-agent")
    unit = old_install / "etc/systemd/system" / UNITS[0]
    text = unit.read_text().replace("#LoadCredential=mqtt", "LoadCredential=mqtt")
    own = r"ExecStart=/opt/edge-agent/bin/edge-agent run \\\n  --config /etc/a.toml"
    unit.write_text(text := re.sub(r"(?m)^ExecStart=.*", own, text))
    take_over(old_install)
    assert not link.is_symlink()
    assert [one.name for one in unit.parent.iterdir()] == [f"{UNITS[0]}.d"]
    assert (old_install / "etc/edge-agent/old-units" / UNITS[0]).read_text() == text
    assert Path(f"{unit}.d/00-old-unit.conf").read_text().splitlines() == [
        "[Unit]",
        "ConditionPathExists=",
        "[Service]",
        "ExecStart=",
        "ExecStart=/usr/bin/edge-agent run  --config /etc/a.toml",
        "LoadCredential=mqtt-password:/etc/edge-agent/mqtt-password",
    ]


def test_an_upgrade_leaves_the_administrators_units_and_command_alone(old_install):
    (command := old_install / "usr/local/bin/edge-agent").write_text("mine")
    take_over(old_install, earlier_version="0.1.0")
    assert all(
        path.exists()
        for path in (command, *(old_install / "etc/systemd/system" / one for one in UNITS))
    )


def purge(root, path="/usr/bin:/bin"):
    """Returns whether the config and the state are still there."""
    files = [root / "etc/edge-agent/agent.toml", root / "var/lib/private/edge-agent/state.db"]
    for file in files:
        file.parent.mkdir(parents=True)
        file.touch()
    env = {"DPKG_ROOT": root, "PATH": path}
    subprocess.run([ROOT / "debian/postrm", "purge"], env=env, check=True)
    return [file.exists() for file in files]


def test_a_purge_deletes_the_config_and_the_state_under_dpkgs_root(tmp_path):
    assert purge(tmp_path) == [False, False]


def test_a_purge_keeps_what_an_install_made_with_pip_uses(old_install):
    (old_install / "usr/local/bin/edge-agent").symlink_to("/opt/edge-agent/bin/edge-agent")
    assert purge(old_install) == [True, True]


def test_a_folder_that_cannot_be_removed_does_not_fail_a_purge(tmp_path):
    (tmp_path / "rm").symlink_to("/bin/false")
    assert purge(tmp_path, path=f"{tmp_path}:/usr/bin:/bin") == [True, True]
