import subprocess
import sys

from support import ROOT


def test_the_reference_page_is_current():
    subprocess.run([sys.executable, ROOT / "scripts" / "reference.py", "--check"], check=True)
