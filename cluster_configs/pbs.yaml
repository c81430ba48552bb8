# Workers as PBS jobs, through dask-jobqueue (dpivot's extra 'hpc'). Run dpivot where qsub works:
#   dpivot relabel chain.zarr -o result.zarr --cluster cluster_configs/pbs.yaml
# The jobs use the Python that runs dpivot, so the nodes must have it at the same path.
cls: dask_jobqueue.PBSCluster
opts:
  n_workers: 4                    # one worker to a job
  processes: 1
  cores: 8                        # cores, memory and walltime are for each job
  memory: 16GiB
  walltime: "02:00:00"
  job_name: dpivot
  log_directory: dpivot-logs
  # queue: workq
  # resource_spec: nodes=1:ppn=8  # for Torque; the default is PBS Pro's select=1:ncpus=8:mem=16GB
  # account: my-project
  # interface: ib0                # the network between the nodes
  # job_script_prologue: [module load python]

  # TLS with a certificate made for this run. The jobs read it from files that only you can read, in a
  # folder that all nodes must see. They are deleted afterwards.
  security: true
  shared_temp_directory: $HOME
  worker_extra_args: [--dashboard-address, "127.0.0.1:0"]

dpivot:
  wait:
    first-worker: 12 hours        # how long the first job may stand in the queue
