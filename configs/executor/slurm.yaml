name: slurm
mode: attached  # or unattended, or manual
workers: null  # the array throttle
lookahead: 0  # interims to submit before they are known to be needed, when attached
retries: 2
snapshot_min: 10  # null for no snapshots
threads: 1

partition: null
account: null
qos: null
timeout_min: null  # SBATCH_TIMELIMIT if that is set, and else 1440
cpus: 1
mem_gb: null
gpus: 0
setup: []  # shell lines to run first, such as "module load cuda"
sbatch: {}  # any other sbatch options
per_agent: {}  # any of the nine keys above, by agent

max_array_size: null  # the cluster's own
poll_seconds: 30
grace_seconds: 60
