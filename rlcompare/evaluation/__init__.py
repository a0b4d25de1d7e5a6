"""Evaluate a policy to get measurements. Every kind of agent is evaluated by this same code, on the study's env."""
