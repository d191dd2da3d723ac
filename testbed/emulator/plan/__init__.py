"""Before a run, whether this machine can do it and at what dilation. After it, whether it did.

It runs in the user's process. Start with `_admission`, then `_dilation` and `_fidelity`.
"""
