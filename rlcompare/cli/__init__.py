"""The command line: it hands the main job to Hydra, and holds the subcommands."""
