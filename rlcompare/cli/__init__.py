"""The command line. It holds the subcommands, and hands the main job, which runs a study, to Hydra."""
