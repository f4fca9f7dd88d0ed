"""The cubic Newton method: its front door, its step, and the derivatives that it is given."""
