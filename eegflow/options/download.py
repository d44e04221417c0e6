"""What to fetch of a public corpus, and from where."""

from pydantic import Field, field_validator

from eegflow.options.base import Names, Options


class DownloadOptions(Options):
    patients: Names = Field((), description="Only these patients, such as chb01,chb02. Default: all.")
    url: str | None = Field(None, description="The corpus's folder on a mirror. Default: the one on PhysioNet.")
    dry_run: bool = Field(False, description="Show the licence and the size, and fetch nothing.")
    yes: bool = Field(False, description="Do not ask before fetching. Without a terminal, nothing is ever asked.")

    @field_validator("url")
    @classmethod
    def _is_web_address(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("http://", "https://")):
            raise ValueError("it must begin with https:// or http://")
        return url
