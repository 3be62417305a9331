"""From tracks to triggers: the plan, slices, conditioning and the network's pass."""

from aresgw.scan.observer import Observer
from aresgw_engines.aliases import moved_names

__all__ = ["Observer"]
__getattr__ = moved_names(__name__)
