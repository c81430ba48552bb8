"""A simulation of a default run on 10⁹ draws x 1,000 units, with 32 to 1,024 worker slots.

    python benchmarks/simulation.py [SLOTS...] [--draws N] [--folder DIR]

The driver, its graphs and the Dask scheduler are real, and so are the workers: one for each 32 slots, all in
one process. The chain repeats one stored chunk. A task of a pass over all draws sleeps for the time it would
take, by the rates of a real run on two workers, and returns totals of the true size. Adding large totals
and sending them between workers is sleep too. A task that reads a bounded sample sleeps for the time that it
took in a rehearsal.
All sizes take a quarter of an hour.
"""

import argparse
import json
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import zarr
from chains import write_chain
from distributed import Client, get_task_stream
from measuring import machine
from processes import cluster
from simulated_workers import PERIOD, THREADS

import dpivot

UNITS, GROUPS, MEASURED_DRAWS = 1_000, 4, 2_000_000
HERE = Path(__file__).parent
PREAMBLE = f"""
import sys
sys.path.append({str(HERE)!r})
import simulated_workers
simulated_workers.repeat_input()

# Simulated workers write no chunks, so the checks would have no result to read.
import types, dpivot
dpivot.Result._checks = lambda *_: types.SimpleNamespace(warnings=())

def after_warm_up(client):
    client.run(simulated_workers.end_rehearsal, workers=list(client.nthreads())[:1])
"""


def measure_rates(folder):
    """The seconds that the tasks of each pass take for one draw, on two real workers."""
    chain = write_chain(folder / "measured.zarr", MEASURED_DRAWS, UNITS, GROUPS, (PERIOD, UNITS))
    seconds = Counter()
    with cluster(2) as real, Client(real.address):
        dpivot.relabel(short_chain(folder), folder / "out.zarr", overwrite=True)
        shutil.rmtree(folder / "out.zarr")
        with get_task_stream() as stream:
            dpivot.relabel(chain, folder / "out.zarr")
    tasks = [task for task in stream.data if isinstance(task["key"], tuple)]
    names = {task["key"][0] for task in tasks}
    for task in tasks:
        if f"join-{task['key'][0]}" in names:  # a pass over all draws
            steps = [step for step in task["startstops"] if step["action"] == "compute"]
            seconds[task["key"][0].rpartition("-")[0]] += sum(step["stop"] - step["start"] for step in steps)
    result = dpivot.open_result(folder / "out.zarr")
    totals = {**seconds, "bytes written": result.posterior.nbytes + result.relabelling.nbytes}
    shutil.rmtree(folder / "out.zarr")
    return {title: total / MEASURED_DRAWS for title, total in totals.items()}


def short_chain(folder):
    return write_chain(folder / "short.zarr", PERIOD, UNITS, GROUPS, (PERIOD // 4, UNITS))


def repeating(folder, draws):
    """A chain of which only the first chunk is on the disk."""
    chain = write_chain(folder / f"repeating-{draws}.zarr", PERIOD, UNITS, GROUPS, (PERIOD, UNITS))
    for _, array in zarr.open_group(chain / "posterior").arrays():
        array.resize((1, draws, array.shape[2]))
    return chain


def simulate(folder, slots, draws):
    script = [HERE / "simulated_workers.py", folder / "rates.json"]
    with cluster(slots // THREADS, script) as simulated:
        chain = repeating(folder, draws)
        run = simulated.relabel(chain, chain, folder / "out.zarr", summarise=False, preamble=PREAMBLE)
        run["scheduler_memory"] = simulated.scheduler.memory_info().rss / 2**30
    for name in ("out.zarr", "out.zarr-warm-up"):
        shutil.rmtree(folder / name)
    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("slots", nargs="*", type=int, default=[32, 64, 128, 256, 512, 1024])
    parser.add_argument("--draws", type=int, default=10**9)
    parser.add_argument("--folder", type=Path, help="keep the chains and the rates here for the next run")
    arguments = parser.parse_args()
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory(prefix="dpivot-") as temporary:
        (folder := (arguments.folder or Path(temporary)).resolve()).mkdir(exist_ok=True)
        if not (file := folder / "rates.json").exists():
            file.write_text(json.dumps(measure_rates(folder)))
        rates = json.loads(file.read_text())
        print(
            "Microseconds a draw:",
            {title: round(rate * 1e6, 2) for title, rate in rates.items() if 1e-8 < rate < 1},
        )
        first = None
        for slots in arguments.slots:
            run = simulate(folder, slots, arguments.draws)
            first = first or run["seconds"]
            print(
                f"{slots:5} slots: {run['seconds']:.1f} s, {first / run['seconds']:.1f} times as fast; "
                f"driver {run['driver']:.1f} s and {run['peak']:.2f} GiB, scheduler {run['scheduler']:.1f} s "
                f"and {run['scheduler_memory']:.2f} GiB, simulated workers {run['workers']:.1f} s\n      ",
                ", ".join(f"{title} {seconds:.1f}" for title, seconds in run["passes"].items()),
                flush=True,
            )


if __name__ == "__main__":
    main()
