# A scheduler and workers on machines that you reach by SSH without a password (dpivot's extra 'hpc').
#   dpivot relabel chain.zarr -o result.zarr --cluster cluster_configs/ssh.yaml
cls: distributed.SSHCluster
opts:
  hosts: [node1, node1, node2]    # the scheduler, then one worker on each of the others
  # connect_options: {username: me, client_keys: [/home/me/.ssh/id_ed25519]}
  # remote_python: /opt/dpivot/bin/python   # by default, the path of the Python that runs dpivot
  scheduler_options:
    protocol: tls
    port: 8786
    dashboard_address: 127.0.0.1:0
    idle_timeout: 2 hours         # ends the cluster if the driver was killed outright
  worker_options:
    dashboard_address: 127.0.0.1:0
    death_timeout: 60
    # nthreads: 8
    # memory_limit: 16GiB

# Every host needs these two files at the same path. docs/clusters.md shows how to make them.
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: &certificate ~/.dpivot/tls.crt
      client: &identity {cert: *certificate, key: ~/.dpivot/tls.key}
      scheduler: *identity
      worker: *identity
