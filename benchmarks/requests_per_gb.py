"""S3 requests of `dpivot relabel` for each GB of allocations, counted by a server on loopback.

    python benchmarks/requests_per_gb.py [--megabytes 1000]

The input's chunks decide how many reads there are, so two inputs are counted: one with 16 MB chunks, and a
tenth of it with the 100-draw chunks that samplers write. A GB is 10⁹ one-byte labels, before compression.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import zarr
from measuring import machine
from zarr.codecs import BloscCodec

import dpivot

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.storage.mock_server import Stored, serving

UNITS, GROUPS = 1000, 4
KINDS = ("read input", "read output", "write", "list", "other")


def put_chain(server, draws, chunk):
    random, objects = np.random.default_rng(0), {}
    names = random.permuted(np.tile(np.arange(GROUPS, dtype="int8"), (16_000, 1)), axis=1)
    strays = random.random((len(names), UNITS)) < 0.05
    groups = np.where(strays, random.integers(0, GROUPS, strays.shape), np.arange(UNITS) % GROUPS)
    block = np.take_along_axis(names, groups, axis=1)
    z = zarr.open_group(objects).create_group("posterior")
    z = z.create_array(
        "z",
        shape=(1, draws, UNITS),
        chunks=(1, chunk, UNITS),
        dtype="int8",
        compressors=BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle"),
        dimension_names=("chain", "draw", "unit"),
    )
    for start in range(0, draws, len(block)):
        z[0, start : start + len(block)] = block[: draws - start]
    server.objects |= {f"chain.zarr/{key}": Stored(data.to_bytes()) for key, data in objects.items()}


def kind(method, path):
    if "list-type" in path:
        return "list"
    if method in ("GET", "HEAD"):
        return "read input" if "/chain.zarr" in path else "read output"
    return "write" if method == "PUT" else "other"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=1000)
    megabytes = parser.parse_args().megabytes
    print(machine())
    print(f"{'input':<28}" + "".join(f"{name:>13}" for name in (*KINDS, "all per GB", "objects out")))
    for size, chunk in ((megabytes, 16_000), (max(1, megabytes // 10), 100)):
        with serving() as server:
            put_chain(server, size * 10**6 // UNITS, chunk)
            dpivot.relabel("s3://bucket/chain.zarr", "s3://bucket/out.zarr", storage_options=server.options)
        counts = Counter(kind(method, path) for method, path, _ in server.requests)
        objects = sum(key.startswith("out.zarr/") for key in server.objects)
        row = [*(counts[name] for name in KINDS), round(counts.total() * 1000 / size), objects]
        print(f"{f'{size} MB, {chunk}-draw chunks':<28}" + "".join(f"{number:>13,}" for number in row))


if __name__ == "__main__":
    main()
