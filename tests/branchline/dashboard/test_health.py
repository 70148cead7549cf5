import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

from tests.branchline.dashboard.conftest import eventually
from tests.pta_mpc.floors import hall

SLOW = """
import time
import branchline.dashboard.live

branchline.dashboard.live.STUCK = 1

def slow(way):
    time.sleep(0.04)
    return way.price
"""


def test_healthz_tells_of_a_host_that_beats_but_does_not_finish_a_decision(branchline, tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text(SLOW)
    (info := tmp_path / "slow-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: slow\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[branchline.policies]\nslow = slow:slow\n")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path]))
    (scenario := tmp_path / "scenario.json").write_text(json.dumps({"layout": hall(6)}))
    run = branchline("simulate", scenario, "--http", "0").ready().live()
    assert "slow" in run.get("policies")
    order = {"id": "p", "start": "in", "steps": ["out"], "policy": "slow"}
    with ThreadPoolExecutor() as pool:
        pool.submit(run.post, "orders/submit", **order)
        answer = eventually(lambda: "Host 0 is stuck" in (found := run.http.get("healthz")).text and found)
    assert answer.status_code == 503
