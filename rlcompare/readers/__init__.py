"""Read scores from other tools' files. Nothing is unpickled or evaluated, and no input is changed.

Reading has three steps, which `scores.read` runs in order. First, `containers` opens a file. Then `trainers` and
`meaning` recognise what it holds. Finally, `naming` assigns the agent, the env and the seed. Each step needs positive
evidence. Where there is none, the file is skipped, or the user is asked how to read it.
"""
