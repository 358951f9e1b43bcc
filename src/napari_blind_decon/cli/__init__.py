"""The `blind-decon` command. The numerical libraries are imported only once there is work to do."""

from .commands import main

__all__ = ["main"]
