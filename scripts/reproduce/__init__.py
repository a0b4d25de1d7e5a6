"""The papers' experiments, repeated with rlcompare's controllers."""
