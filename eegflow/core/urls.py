"""What every place that a user names must satisfy."""

import re

from eegflow.core.errors import UsageError

_CREDENTIALS = re.compile(r"://([^/]*|[^/:]*:.*)@")  # a secret key may hold a slash


def refuse_credentials(*places: object) -> None:
    """A place is stored in the catalog, printed in errors and shown in Prefect's page."""
    if any(_CREDENTIALS.search(str(place)) for place in places):
        raise UsageError("a URL must hold no credentials; give them in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
