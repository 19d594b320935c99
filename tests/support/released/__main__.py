"""Writes the fixtures that a folder lacks, and what the code does next. It overwrites nothing."""

import argparse
import os
import sys
from pathlib import Path


def main():
    parser = argparse.ArgumentParser("python -m tests.support.released", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--code", type=Path, help="a checkout of the release that writes them")
    parser.add_argument(
        "--plain", action="store_true", help="one case for each detector, and one agent"
    )
    arguments = parser.parse_args()
    if arguments.code:
        code = str(arguments.code.resolve())
        sys.path.insert(0, code)
        # Without a safe path, the agent's process would prefer the code in the working folder.
        os.environ.update(PYTHONPATH=code, PYTHONSAFEPATH="1")

    import edge_agent
    from tests.support.released import agent_cases, agents, monitor_cases, monitors

    home = Path(edge_agent.__file__).resolve().parents[1]
    if arguments.code and home != arguments.code.resolve():
        parser.error(f"{arguments.code} is not a checkout of the project")
    print(f"Writing with the code in {home}")
    for name, case in (monitor_cases.PLAIN if arguments.plain else monitor_cases.CASES).items():
        monitors.write(case, arguments.folder / name)
    for name, case in (
        agent_cases.SINCE_VERSION_2 if arguments.plain else agent_cases.CASES
    ).items():
        agents.write(case, arguments.folder / "agents" / name)


main()
