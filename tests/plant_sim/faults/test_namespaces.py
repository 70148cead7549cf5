import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# With its own process namespace, all that the script starts ends with it.
ISOLATED = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]


def test_a_host_that_is_cut_off_resumes(tmp_path):
    mosquitto = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
    if not (mosquitto and all(map(shutil.which, ("unshare", "nsenter", "ip")))):
        pytest.skip("needs Mosquitto, util-linux and iproute2")
    probe = [*ISOLATED, "ip", "link", "add", "probe", "type", "veth"]
    if os.geteuid() != 0 or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs root, with the right to make network namespaces")
    script = Path(__file__).with_name("islands.py")
    done = subprocess.run(
        [*ISOLATED, sys.executable, script, tmp_path, mosquitto], capture_output=True, text=True, timeout=500
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == "12 delivered in 48 moves\n"
