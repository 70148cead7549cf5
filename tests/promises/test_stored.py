"""What users stored with a release opens whole."""

import zipfile

import pytest

from tests.promises.contents import READERS, losses
from tests.promises.outside import FIVE_YEARS, each_release, read_json
from tests.promises.works import Works


@each_release
@pytest.mark.parametrize("read", READERS)
def test_files_mean_what_they_meant(release, read, embedded):
    assert list(losses(read_json(release / "contents.json")[read.__name__], read(release, embedded))) == []


def test_a_loss_is_noticed_and_an_addition_is_not():
    then = {"stations": [{"id": "a", "price": 1}]}
    assert not list(losses(then, {"stations": [{"id": "a", "price": 1, "halt": True}], "resources": []}))
    for stations in ([], [{"id": "a"}], [{"id": "a", "price": 2}], then["stations"] * 2):
        assert list(losses(then, {"stations": stations}))


@each_release
@pytest.mark.parametrize("hosts", [1, 2])
def test_a_crashed_plant_goes_on_from_its_state(release, hosts, embedded, tmp_path):
    """freeze.py tells how each product came to be where it is."""
    then = read_json(release / f"state-{hosts}.json")
    with zipfile.ZipFile(release / f"state-{hosts}.zip") as archive:
        archive.extractall(tmp_path)
    in_flight = {id: status for id, status in then["products"].items() if status["status"] != "delivered"}

    # Later releases know when they archived a product, which was longer ago than it is kept by default.
    options = () if release.name == "0.1.0" else ("--retention", 10 * FIVE_YEARS)

    with Works.on(release, embedded, then["floor"]) as works, works.hosts(tmp_path, hosts, *options):
        oven = then["health"]["oven"]
        now = works.expect("stations/oven/health", state="up", failures=oven["failures"], mttr=oven["mttr"])
        assert now["mtbf"] >= oven["mtbf"]
        works.expect("stations/booth/health", maintenance=True, reason=then["health"]["booth"]["reason"])
        for id in ("archived", "delivered"):
            assert works.request("orders/submit", id=id, start="yard", steps=["store"])["ok"] is False

        works.expect_waiting("door", "repair")
        assert works.request("stations/booth/maintenance", active=False)["ok"]
        works.expect_waiting("in-doubt", "operator")
        assert works.request("orders/locate", id="in-doubt", at="saw", processed=True)["ok"]
        works.finish_press_job()

        for id, before in in_flight.items():
            status = works.expect(f"products/{id}/status", status="delivered", inside=False)
            assert list(losses({"order": before["order"]}, status)) == []
            # On the machine that froze it, the step of the clock is noticed, and stored times move with it.
            # That machine's clock may also have been set since.
            moved = status["accepted"] - before["accepted"]
            assert round(moved) == 0 or moved == pytest.approx(FIVE_YEARS, rel=0.01)
            assert status["version"] > before["version"]
            assert status["path"] == works.floor["paths"][id]
            operations = [step for step in before["order"]["steps"] if step in works.layout.operations]
            assert works.floor["operations"].get(id, []) == operations
        assert works.floor["at"] == {}
        assert [command for command in then["open"] if command not in works.heard] == []

        # A slot or a permit that was never given back would stop one of these.
        for number, step in enumerate(("cut", "bake", "stamp", "trim", "paint", "yard"), 201):
            assert works.request("orders/submit", id=str(number), start="store", steps=[step])["ok"]
            works.expect(f"products/{number}/status", status="delivered")
