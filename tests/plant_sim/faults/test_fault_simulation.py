"""A quick share of the seeds, and proof that the checkers can fail. benchmarks/faults.py runs them all."""

import os
import re
import subprocess
import sys
from collections import Counter

import pytest

from agents.gateways.handshake import Handshake
from agents.health_view import HealthView
from agents.host.clock_check import ClockCheck
from agents.host.delivery import Delivery
from agents.host.recovery import Recovery
from agents.product.clearances import Clearances
from agents.product.mpc import Mpc
from agents.product.reservations import Reservations
from agents.product.states import Transitions
from agents.station.agent import StationAgent
from agents.station.commands import CommandSender
from agents.station.holdings import Holdings
from agents.station.outcomes import Outcomes
from agents.station.timeouts import Timeouts
from agents.store.journal import Journal
from plant_sim.faults.plcs import Program
from plant_sim.faults.simulation import run_seed


def test_seeds_pass_and_meet_every_kind_of_fault():
    verdicts = [run_seed(seed) for seed in (*range(35), 47)]
    assert {verdict.seed: verdict.failure for verdict in verdicts if verdict.failure} == {}
    assert len(sum((verdict.faults for verdict in verdicts), Counter())) == 21
    assert sum(verdict.moves for verdict in verdicts) > 200


def test_a_product_is_not_taken_into_a_batch_and_out_of_it_for_ever():
    assert run_seed(5332).failure is None


def test_a_jam_is_noticed_when_the_last_request_comes_with_other_news(monkeypatch):
    monkeypatch.setattr(Mpc, "_offer_other_exits", lambda *_: iter(()))
    verdict = run_seed(3023)
    assert verdict.failure is None and any("block each other" in text for _, text in verdict.timeline)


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
    issue = CommandSender.issue

    def renumbered(commands, station, command, attempt=0):
        issue(commands, station, command.model_copy(update={"id": command.id + 1000 * attempt}), attempt)

    patch.setattr(CommandSender, "issue", renumbered)


def grant_without_counting(patch):
    decide = StationAgent.decide

    def generous(agent):
        held, agent.slots = agent.slots, {}
        decide(agent)
        agent.slots |= held

    patch.setattr(StationAgent, "decide", generous)


def ignore_health(patch):
    patch.setattr(CommandSender, "possible", lambda *_: True)
    patch.setattr(HealthView, "can_enter", lambda *_: True)


def never_repeat_messages(patch):
    patch.setattr(Delivery, "repeat", lambda *_: None)


def keep_the_last_slot(patch):
    patch.setattr(Reservations, "give_up_all", lambda _: None)


def trust_the_plc(patch):
    answer = Handshake._answer
    patch.setattr(Handshake, "_answer", lambda shake, command, *_: answer(shake, command, "done", None))


def take_any_changed_id(patch):
    patch.setattr(Program, "_is_new", lambda program, id: id != program.tags["Ack"])


def ignore_verdicts(patch):
    end_work = Transitions._end_work
    patch.setattr(Transitions, "_end_work", lambda transitions, verdict=None: end_work(transitions))


def without(owner, method, result=None):
    return lambda patch: patch.setattr(owner, method, lambda *_, **__: result)


PLANTED = {
    "send before writing": (send_before_writing, "reports version|got the id|but "),
    "command ids forgotten": (never_store("command-count"), "got the id"),
    "slots forgotten": (never_store("slot"), "without a slot"),
    "repeat under a new id": (repeat_under_a_new_id, "was told to"),
    "grant without counting": (grant_without_counting, "more slots than it has"),
    "ignore health": (ignore_health, "which is down"),
    "never repeat messages": (never_repeat_messages, "after all faults healed"),
    "keep the last slot": (keep_the_last_slot, "still has a reservation"),
    "broker's picture ignored": (without(Recovery, "_take_unknown"), "without a slot"),
    "old state believed": (without(Recovery, "_start_over"), "was told to|without a slot|reports"),
    "no time-out": (without(Timeouts, "watch"), "after all faults healed"),
    "late results ignored": (without(Outcomes, "check", True), "was told to"),
    "steps of the clock ignored": (without(ClockCheck, "begin"), "is scrapped|too early"),
    "verdicts ignored": (
        ignore_verdicts,
        "steps are not done|stay is not over|to be scrapped|its work there",
    ),
    "carriers ignored": (without(Clearances, "has_carrier", True), "still bears"),
    "holds ignored": (without(Holdings, "strangers", []), "full with crate"),
    "strangers not passed on": (without(Holdings, "count", 0), "max_products|held by crate"),
    "PLC takes old ids": (take_any_changed_id, "was told to"),
    "PLC's failures taken for done": (trust_the_plc, "was told to|reports|without a slot"),
}


@pytest.mark.parametrize("fault", PLANTED)
def test_the_checkers_catch_a_planted_fault(fault, monkeypatch):
    plant, symptom = PLANTED[fault]
    plant(monkeypatch)
    monkeypatch.setattr("plant_sim.faults.simulation.RECOVERY", 30)
    assert any(re.search(symptom, run_seed(seed).failure or "") for seed in range(300))
