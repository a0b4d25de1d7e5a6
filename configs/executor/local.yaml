name: local
workers: null  # the cores that the process may use
threads: 1
lookahead: null  # interims that idle workers may run ahead; null for no limit
timeout_min: null
retries: 2
snapshot_min: 10  # null for no snapshots
