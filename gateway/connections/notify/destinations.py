"""The site's Apprise URLs. They hold secrets, so each is known by its place and its scheme."""

import logging
import os
import re
from dataclasses import dataclass, field
from typing import Any

from gateway.base.errors import BadInputError
from gateway.connections.site.site import Site
from gateway.model.alarm import Notice

_TYPES = {"info": "info", "warning": "warning", "alarm": "failure"}
# A comma may be part of a URL, as in a list of recipients, unless another URL follows it.
_BETWEEN_URLS = re.compile(r"[\s,;]+(?=\w+://)")


@dataclass(frozen=True)
class Destination:
    name: str
    _service: Any = field(repr=False)

    def send(self, plant_name: str, notice: Notice) -> bool:
        """As plain text, which Apprise escapes for a service that takes HTML."""
        try:
            return bool(
                self._service.notify(
                    title=f"{plant_name}: {notice.title}",
                    body=notice.text,
                    notify_type=_TYPES[notice.severity],
                    body_format="text",
                )
            )
        except Exception:  # Its text may quote the URL.
            return False


def destinations(site: Site) -> list[Destination]:
    """Raises `BadInputError` for a URL that Apprise cannot use."""
    if not (urls := _urls(site)):
        return []
    import apprise  # It takes half a second.

    for library in ("apprise", "urllib3", "requests"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    found = []
    for place, url in urls.items():
        scheme = re.match(r"\w{1,20}(?=://)", url)
        name, service = f"{place} ({scheme[0]})" if scheme else place, apprise.Apprise()
        if not service.add(url):
            hint = "For a webhook, write json:// or jsons:// in place of http:// or https://."
            raise BadInputError(f"{site.path}: {name}: is not a URL that Apprise knows. {hint}")
        found.append(Destination(name, service))
    return found


def _urls(site: Site) -> dict[str, str]:
    table = site.file.notify
    urls = {f"notify.urls {number}": url for number, url in enumerate(table.urls, 1)}
    if table.urls_env is None:
        return urls
    if not (text := os.environ.get(table.urls_env, "").strip()):
        raise BadInputError(
            f"{site.path}: notify.urls_env: the environment has no variable of that name. "
            "Set it to the URLs, with spaces between them."
        )
    listed = enumerate(_BETWEEN_URLS.split(text), 1)
    return urls | {f"notify.urls_env {number}": url for number, url in listed}
