# Worker processes on this machine. Everything listens on 127.0.0.1 only.
#   dpivot relabel chain.zarr -o result.zarr --cluster cluster_configs/local.yaml
cls: distributed.LocalCluster
opts:
  n_workers: 2
  threads_per_worker: 1
  memory_limit: auto              # for each worker; or a size, like 4GiB
  dashboard_address: 127.0.0.1:0  # a free port; write 127.0.0.1:8787 to watch the run (needs bokeh)
