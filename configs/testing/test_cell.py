"""A test with the plugin's fixtures. Run this folder with `pytest`."""


def test_a_gear_outlives_its_controller(branchline_plant, branchline_controller):
    plant = branchline_plant("cell.yaml", speed=10)
    (host,) = branchline_controller("cell.yaml", speed=10).hosts

    plant.fail("mill-a")
    plant.wait_for_health("mill-a", "down")
    plant.submit(id="gear", start="store", steps=["mill", "dock"])
    plant.wait("gear", reached="mill-b")
    host.kill()
    host.start()

    assert plant.wait("gear").path == ("store", "mill-b", "dock")
