"""The what-if that a live gateway hands to its console."""

from gateway.connections.site.site import Site
from gateway.views.what_if import Courses, Supposition


def courses(site: Site, supposition: Supposition) -> Courses:
    """Simulate from now. Only the process that does so loads the simulator and a second cycle."""
    from gateway.simulation import from_now

    return from_now.courses(site, supposition)
