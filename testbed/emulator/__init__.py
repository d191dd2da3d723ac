"""The emulator: Mininet, Open vSwitch and the kernel's TCP.

Only `site` runs inside the sandbox, and `common` on both sides of it. All else runs in the user's
process. Start with `_backend`, which has `plan` check a job and `_coordinator` conduct it.
"""
