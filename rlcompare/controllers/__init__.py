"""Controllers, which ask for runs and are told their scores. They build on `stats`, and do no I/O."""
