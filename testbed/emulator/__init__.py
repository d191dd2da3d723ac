"""The emulator: Mininet, Open vSwitch and the kernel's TCP. Private."""
