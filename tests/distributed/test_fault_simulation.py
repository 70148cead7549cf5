"""A quick share of the seeds, and proof that the checkers can fail. benchmarks/faults.py runs them all."""

import os
import re
import subprocess
import sys
from collections import Counter

import pytest

from agents.bookings import Bookings
from agents.commander import Commander
from agents.journal import Journal
from agents.post import Post
from agents.station import StationAgent
from plant_sim.fault_run import run_seed


def test_seeds_pass_and_meet_every_kind_of_fault():
    verdicts = [run_seed(seed) for seed in (*range(39), 4231)]
    assert {verdict.seed: verdict.failure for verdict in verdicts if verdict.failure} == {}
    assert len(sum((verdict.faults for verdict in verdicts), Counter())) == 9
    assert sum(verdict.moves for verdict in verdicts) > 200


def test_a_seed_replays_in_another_process():
    replay = subprocess.run(
        [sys.executable, "-m", "plant_sim.fault_run", "23"],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
    )
    verdict = run_seed(23)
    timeline = [f"{time:8.3f}  {text}" for time, text in verdict.timeline]
    assert replay.stdout.splitlines() == [*timeline, f"{verdict.events} events: passed"]


def send_before_writing(patch):
    commit = Journal.commit

    def hasty(journal):
        while journal._held:
            journal._held.pop(0)()
        commit(journal)

    patch.setattr(Journal, "commit", hasty)


def never_store(kind):
    def plant(patch):
        save = Journal.save
        patch.setattr(Journal, "save", lambda journal, *args: args[0] == kind or save(journal, *args))

    return plant


def repeat_under_a_new_id(patch):
    issue = Commander.issue

    def renumbered(commander, station, command, attempt=0):
        issue(commander, station, command.model_copy(update={"id": command.id + 1000 * attempt}), attempt)

    patch.setattr(Commander, "issue", renumbered)


def grant_without_counting(patch):
    think = StationAgent.think

    def generous(agent):
        held, agent.slots = agent.slots, {}
        think(agent)
        agent.slots |= held

    patch.setattr(StationAgent, "think", generous)


def ignore_health(patch):
    patch.setattr(Commander, "possible", lambda *_: True)


def never_repeat_letters(patch):
    patch.setattr(Post, "repeat", lambda *_: None)


def keep_the_last_slot(patch):
    patch.setattr(Bookings, "give_up_all", lambda _: None)


PLANTED = {
    "send before writing": (send_before_writing, "reports version|got the id|but "),
    "command ids forgotten": (never_store("command-count"), "got the id"),
    "slots forgotten": (never_store("slot"), "without a slot"),
    "repeat under a new id": (repeat_under_a_new_id, "was told to"),
    "grant without counting": (grant_without_counting, "more slots than it has"),
    "ignore health": (ignore_health, "which is down"),
    "never repeat letters": (never_repeat_letters, "after all faults healed"),
    "keep the last slot": (keep_the_last_slot, "still has a booking"),
}


@pytest.mark.parametrize("fault", PLANTED)
def test_the_checkers_catch_a_planted_fault(fault, monkeypatch):
    plant, symptom = PLANTED[fault]
    plant(monkeypatch)
    monkeypatch.setattr("plant_sim.fault_run.RECOVERY", 30)
    assert any(re.search(symptom, run_seed(seed).failure or "") for seed in range(300))
