"""The desktop application: views and workers over the search."""

from aresgw_engines import aliases

aliases.install()
