# A scheduler that is already running, with TLS. dpivot leaves it running.
#   dpivot relabel chain.zarr -o result.zarr --cluster cluster_configs/existing.yaml
cls: distributed.Client
opts:
  address: tls://scheduler:8786   # or scheduler_file: scheduler.json

distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: ~/.dpivot/tls.crt
      client: {cert: ~/.dpivot/tls.crt, key: ~/.dpivot/tls.key}
