"""Writes the stored files in tests/fixtures, and plays them again.

It uses only the public API and the commands, so it runs on the code of any release. The files hold
no readings to come: those are made here. So add cases freely, but never change one that is stored.
"""

from pathlib import Path

FIXTURES = Path(__file__).resolve().parents[2] / "fixtures"
