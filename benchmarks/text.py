"""Time and peak memory of `dpivot convert` on text, beside pandas.read_csv.

    python benchmarks/text.py [--megabytes 1000] [--folder DIR]

Each figure is for a whole process, imports included. pandas is left out on the wide tables, which
show that time grows with size and not with the number of columns.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from measuring import machine, measure

COMPONENTS = 4


def write_table(path, size, units, floats):
    """Rows of `floats` parameters and `units` labels. A few hundred different rows are repeated."""
    generator = np.random.default_rng(0)
    names = [f"mu[{at + 1}]" for at in range(COMPONENTS)] + [
        f"b[{at + 1}]" for at in range(floats - COMPONENTS)
    ]
    names += [f"z[{unit + 1}]" for unit in range(units)]
    rows = [
        ",".join([*map("{:.6g}".format, generator.normal(size=floats)), *map(str, labels.tolist())]) + "\n"
        for labels in generator.integers(1, COMPONENTS + 1, (max(8, 2_000_000 // len(names)), units))
    ]
    with open(path, "w") as file:
        size -= file.write(",".join(names) + "\n")
        while size > 0:
            size -= file.write(rows[generator.integers(len(rows))])
    return path


def write_coda(folder, size, units):
    generator = np.random.default_rng(0)
    draws = size // (10 * units)
    nodes = [
        "".join(f"{draw}  {label}\n" for draw, label in enumerate(labels.tolist(), 100_001))
        for labels in generator.integers(1, COMPONENTS + 1, (8, draws))
    ]
    with open(folder / "CODAindex.txt", "w") as index, open(folder / "CODAchain1.txt", "w") as chain:
        for unit in range(units):
            index.write(f"z[{unit + 1}] {unit * draws + 1} {(unit + 1) * draws}\n")
            chain.write(nodes[generator.integers(len(nodes))])
    return folder / "CODAchain1.txt"


def report(title, path, with_pandas=False):
    megabytes, output = path.stat().st_size / 1e6, path.parent / "chain.zarr"
    seconds, memory = measure(
        "-m", "dpivot", "convert", path, "-o", output, "--scratch", path.parent, "--quiet"
    )
    line = f"{title:<34}{megabytes:6.0f} MB{seconds:7.1f} s{megabytes / seconds:6.0f} MB/s{memory:6.2f} GiB"
    if with_pandas:
        theirs, their_memory = measure("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", path)
        line += f"   pandas{theirs:6.1f} s{their_memory:6.2f} GiB   time ratio {seconds / theirs:.2f}"
    print(line, flush=True)
    shutil.rmtree(output)
    path.unlink()
    return seconds


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--megabytes", type=int, default=1000, help="the size of the two largest tables")
    parser.add_argument("--folder", help="where the files are written (default: the temporary folder)")
    arguments = parser.parse_args()
    size = arguments.megabytes * 10**6
    print(machine())
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        table = Path(name) / "chain.csv"
        measure(
            "-m",
            "dpivot",
            "convert",
            write_table(table, 10**4, 10, 4),
            "-o",
            table.with_name("warm.zarr"),
            "--quiet",
        )
        report("1,000 labels, 12 parameters", write_table(table, size, 1000, 12), with_pandas=True)
        report("100 labels, 400 parameters", write_table(table, size, 100, 400), with_pandas=True)
        narrow = report("1,000 labels", write_table(table, size // 10, 1000, 4))
        wide = report("100,000 labels", write_table(table, size // 10, 100_000, 4))
        longer = report("100,000 labels, 4 times the draws", write_table(table, size * 4 // 10, 100_000, 4))
        report("CODA, 1,000 labels", write_coda(Path(name), size // 2, 1000))
    print(f"At one size, 100 times the columns take {wide / narrow:.2f} times as long.")
    print(f"At 100,000 columns, 4 times the size takes {longer / wide:.2f} times as long.")


if __name__ == "__main__":
    main()
