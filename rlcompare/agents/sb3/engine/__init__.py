"""SB3's PPO, A2C, SAC, TD3 and DDPG with their gradients written out, in NumPy and float32.

With networks this small, most of SB3's time goes to autograd and to dispatch. The engine works on the model's own
memory and draws from the same random streams, so only the order of some sums differs, and the model stays a stock one.
`coverage` says which runs it supports, and `verification` compares it with the installed SB3.
"""
