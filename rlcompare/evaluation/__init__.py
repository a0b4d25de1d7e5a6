"""From a policy to measurements. Every kind of agent is evaluated by this one path, on the study's own env."""
