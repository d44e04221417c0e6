"""The command that fetches a public corpus."""

import sys
from typing import Annotated

import typer

from eegflow.cli.command import Outcome, command, escape_controls
from eegflow.core.progress import stderr
from eegflow.options.download import DownloadOptions


@command
def download(
    corpus: Annotated[str, typer.Argument(metavar="CORPUS", help="chbmit, siena or tusz.", show_default=False)],
    options: DownloadOptions,
    folder: Annotated[str | None, typer.Argument(metavar="[FOLDER]", help="Default: the corpus's name.")] = None,
) -> Outcome:
    """Fetch CHB-MIT or Siena from PhysioNet, resuming and checking each file. For TUSZ, print the steps.

    eegflow download chbmit --dry-run
    eegflow download siena data/siena --patients PN00,PN05
    """
    from eegflow.corpora.download import TUSZ_STEPS, fetch, plan

    if corpus.lower() == "tusz":
        return Outcome({"corpus": "tusz", "steps": TUSZ_STEPS.splitlines()}, TUSZ_STEPS)
    planned = plan(corpus.lower(), folder or corpus.lower(), options.patients, options.url)
    if options.dry_run:
        return Outcome(planned.to_json(), planned.summary())
    for line in planned.summary().splitlines():
        stderr.print(escape_controls(line))
    asks = planned.missing and not options.yes and sys.stdin.isatty()
    if asks and not typer.confirm("Accept the licence and fetch?", default=True, err=True):
        return Outcome(planned.to_json(), "Nothing was fetched.", failed=True)
    result = fetch(planned)
    return Outcome(result.to_json(), result.summary(), skipped=bool(result.failed))
