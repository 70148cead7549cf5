"""How often the intervals of `compare --precision` hold a known answer, and what common draws gain.

Run it with `python -m benchmarks.studies`.
"""

from statistics import fmean

from branchline import compare
from tests.branchline.studies.plants import busy_machine, line

STUDIES = 400
RUNS = 200


def coverage() -> None:
    machine = busy_machine(10)
    studies = [compare(machine, policies=["cost"], precision="15%", seed=n * 1000) for n in range(STUDIES)]
    rates = [each.results[0].throughput for each in studies]
    held = fmean(each.low <= 1 <= each.high for each in rates)
    runs = fmean(each.runs for each in studies)
    print(f"precision 15%: {held:.1%} of {STUDIES} intervals hold, after a mean of {runs:.0f} runs")


def pairing() -> None:
    short, long = compare(line(), vary={"stations.rack.capacity": "1,2"}, runs=RUNS).results
    apart, paired = (
        sum((each.high - each.low) ** 2 for each in estimates)
        for estimates in ((short.throughput, long.throughput), (long.throughput_vs_first,))
    )
    print(f"one more slot: separate draws would take {apart / paired:.0f} times as many runs")


if __name__ == "__main__":
    pairing()
    coverage()
