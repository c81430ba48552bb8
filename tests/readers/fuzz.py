"""Damage small files at random, and read them: ``python -m tests.readers.fuzz ROUNDS [SEED]``.

Each must end in draws or in an `InputError`, within a cap on processor time and on memory. Those that do not
are printed with their seed, and kept in the current folder.
"""

import gzip
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path
from random import Random

import numpy as np
import xarray as xr

from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text.units import read_data_table, read_label_table
from dpivot._storage.location import Location
from tests.readers.readings import posterior_of

MOST_SECONDS, MOST_BYTES, MOST_ADDRESSES = 10, 1 << 30, 8 << 30
WORDS = [
    *(bytes([code]) for code in b'\n\r\t ,;|"#[].:-+e\0\xff'),
    *b"NA nan Inf TRUE -1 0 1e999 1,5 0.5 99999999".split(),
    *b'chain iter value z mu[0] z[99999] a "" ,, \xef\xbb\xbf'.split(),
    b"9" * 25,
    b"9" * 5000,
]
NUMBERS = [0, 1, 2, 5, 11, 12, 255, 1 << 16, 1 << 28, (1 << 31) - 1, 1 << 31, (1 << 32) - 1]


def lines(header, row, count=8):
    rows = [
        row.format(n=n, z=n % 3 + 1, y=n * 7 % 5 + 1, c=n // 5 + 1, a="abc"[n % 3])
        for n in range(1, count + 1)
    ]
    return "\n".join([*header.splitlines(), *rows, ""]).encode()


def classic_netcdf(folder, **options):
    z = np.arange(24, dtype="i2").reshape(2, 4, 3) % 3
    chain = xr.Dataset(
        {"z": (("chain", "draw", "unit"), z), "mu": (("chain", "draw", "k"), z + 0.5, {"units": "m"})},
        coords={"draw": [1, 2, 3, 4], "chain": ["one", "two"]},
    )
    encoding = {"mu": {"scale_factor": 0.5, "dtype": "i2", "_FillValue": -9}}
    chain.transpose("draw", ...).to_netcdf(folder / "seed.nc", engine="scipy", encoding=encoding, **options)
    return (folder / "seed.nc").read_bytes()


def sound_inputs(folder):
    """The files of each input. The first is the one to name."""
    table = lines('"","chain","iter","mu[1,1]","mu[2,1]","z[1]","z[2]"', '"{n}",{c},{n},0.{n},-{y}e3,{z},{y}')
    stan = "# stan_version_major = 2\n# num_samples = 6\n# num_warmup = 2\n# save_warmup = 1\n# thin = 1\n"
    long = "".join(f"{{n}},1,{name},{value}\n" for name, value in [("mu[1]", "0.{y}"), ("mu[2]", "{n}.5")])
    by_unit = "\n".join(f"{unit};{{n}};Cluster {{{label}}}" for unit, label in zip("ABC", "zyz", strict=True))
    return [
        {"fit.csv": table},
        {"fit.csv.gz": gzip.compress(table, mtime=0)},
        {"fit.csv": table.decode().encode("utf-16")},
        {"fit.csv": lines(stan + "lp__,stepsize__,z.1,z.2,c.1:1,c.2:1", "-{n}.5,1,{z},{y},0.{n},1.{y}")},
        {"fit.txt": lines("", "{z} {y} {z} {y} 1 2 2")},
        {"fit.tsv": lines("Ann\tBob\tCy\tDi\tEd\tFay\tGus", "{a}\ta\t{a}\tb\tb\t{a}\ta")},
        {"fit.csv": lines("Iteration,Chain,Parameter,value", long.strip())},
        {"fit.csv": lines("unit;iteration;value", by_unit)},
        {"": None, "z.csv": lines("", "{z},{y},1,2"), "mu.csv": lines("", "0.{n},{y}.5")},
        {"": None, "1.Q": lines("", "0.25 0.75"), "2.Q": lines("", "0.7 0.3")},
        {
            "CODAindex.txt": b"tau 1 2\nz[1] 3 6\nz[2] 7 10\n",
            "CODAchain1.txt": b"1  0.5\n3  0.25\n" + 2 * lines("", "{n}  {z}", 4),
        },
        {"fit.nc": classic_netcdf(folder, format="NETCDF3_CLASSIC")},
        {"fit.nc": classic_netcdf(folder, format="NETCDF3_64BIT", unlimited_dims=["draw"])},
        {"data.csv": lines("A title\n\nid;name;y", '{n};"fish {n}";{y},{n}')},
        {"data.csv": lines('"y" "remark"', '"{n}" {y}.{n} "two\nlines"')},
        {"data.csv": lines("# y", "-{y},{n}5")},
        {"labels.csv": lines("unit,group", "{n},{a}")},
        {"labels.csv": lines("", "Cluster {z}")},
    ]


def damaged(data, random):
    for _ in range(random.choice([1, 1, 2, 4])):
        at, kind = random.randrange(len(data) + 1), random.randrange(7)
        if data.startswith(b"CDF") and kind > 1:  # its header is made of aligned numbers
            at -= at % 4
            data = data[:at] + random.choice(NUMBERS).to_bytes(4) + data[at + 4 :]
        elif kind == 0:
            data = data[:at] + random.randbytes(1) + data[at + 1 :]
        elif kind == 1:
            data = data[:at] + data[at + random.choice([1, 5, 40, 9999]) :]
        elif kind == 2:
            data = data[:at] + random.choice(WORDS) + data[at:]
        elif kind == 3:
            rows = data.split(b"\n")
            rows[random.randrange(len(rows))] = random.choice(rows)
            data = b"\n".join(rows)
        elif words := re.findall(rb"\w+|\W", data):  # one word or mark becomes another, once or throughout
            count = random.choice([1, 1, -1])
            start = at if count == 1 else 0
            data = data[:start] + data[start:].replace(random.choice(words), random.choice(WORDS), count)
    return data


def read(path, random):
    if path.name == "data.csv":
        assert read_data_table(Location.of(path), ReadOptions()).values.ndim == 2
    elif path.name == "labels.csv":
        assert read_label_table(Location.of(path), ReadOptions(), 8).values.shape == (8,)
    else:
        options = {"complete_draws": random.random() < 0.3, "transpose": random.random() < 0.1}
        values, source = posterior_of(path, **options)
        assert values and all(len(each) == len(source) > 0 for each in values.values())


def too_slow(*_):
    raise SystemExit(f"it took more than {MOST_SECONDS} s")


def peak_bytes():
    """Of this program alone. `getrusage` would begin with the peak of the process that started it."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024


def main(rounds, first_seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_ADDRESSES, MOST_ADDRESSES))
    signal.signal(signal.SIGPROF, too_slow)
    outcomes, peak = {"read": 0, "refused": 0, "failed": 0}, MOST_BYTES
    with tempfile.TemporaryDirectory() as scratch:
        inputs, folder = sound_inputs(Path(scratch)), Path(scratch) / "input"
        for seed in range(first_seed, first_seed + rounds):
            random = Random(seed)
            files = random.choice(inputs)
            names = [name for name in files if name]
            victim = random.choice(names)
            folder.mkdir()
            for name in names:
                (folder / name).write_bytes(damaged(files[name], random) if name == victim else files[name])
            signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
            try:
                try:
                    read(folder / next(iter(files)), random)
                    outcome = "read"
                except InputError:
                    outcome = "refused"
                used = peak_bytes()
                is_within, peak = used <= peak, max(peak, used)
                assert is_within, f"it took {used >> 20} MiB"
            except (Exception, SystemExit):
                outcome = "failed"
                print(f"Seed {seed}, {victim}:", traceback.format_exc(limit=-2)[-900:], flush=True)
                shutil.copytree(folder, f"seed-{seed}", dirs_exist_ok=True)
            signal.setitimer(signal.ITIMER_PROF, 0)
            outcomes[outcome] += 1
            shutil.rmtree(folder)
    print(outcomes)
    return outcomes["failed"] or not (outcomes["read"] and outcomes["refused"])


def assert_all_end_well(folder, rounds, first_seed):
    """In a process of its own, since the caps hold for a whole process."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-m", "tests.readers.fuzz", str(rounds), str(first_seed)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
