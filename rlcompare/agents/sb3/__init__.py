"""The built-in agents: Stable-Baselines3's models and SBX's. Every module but `trainer` imports torch."""
