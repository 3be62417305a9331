"""From tracks to triggers: the plan, slices, conditioning and the network's pass."""

from aresgw.scan.observer import Observer

__all__ = ["Observer"]
