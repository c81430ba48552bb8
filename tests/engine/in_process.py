"""A Dask cluster whose workers are threads of this process, so that tests can watch them."""

from distributed import LocalCluster


def in_process(workers, threads=1):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
