"""The command that lists the banks and their features."""

from typing import Any

from pydantic import Field

from eegflow.cli.command import Outcome, command
from eegflow.options.base import Options, PathText


class FeaturesOptions(Options):
    bank: PathText | None = Field(None, description="List only this bank: a name, a+b or a TOML file.")


@command
def features(options: FeaturesOptions) -> Outcome:
    """List every feature with its formula, unit and rule for undefined values.

    eegflow features --bank qeeg
    """
    from eegflow.features import get_bank
    from eegflow.features.describe import describe

    described = describe(get_bank(options.bank) if options.bank else None)
    paragraphs = [*map(_feature_text, described["features"]), "\n".join(map(_bank_text, described["banks"]))]
    return Outcome(described, "\n\n".join(paragraphs))


def _feature_text(feature: dict[str, Any]) -> str:
    parameters = ", ".join(f"{key}={value}" for key, value in feature["parameters"].items())
    facts = {
        "formula": feature["formula"],
        "values": ", ".join(feature["outputs"]),
        "unit": feature["unit"] or "none",
        "undefined": feature["undefined"],
        "banks": ", ".join(feature["banks"]),
    }
    title = f"{feature['name']}{f'({parameters})' if parameters else ''}  [{feature['family']}]"
    return "\n".join([title, *(f"  {key:<10} {text}" for key, text in facts.items() if text)])


def _bank_text(bank: dict[str, Any]) -> str:
    rate = f"{bank['sfreq']:g} Hz" if bank["sfreq"] else "the recording's own rate"
    windows = f"{bank['length']:g} s every {bank['step']:g} s"
    each = "pair" if bank["of_pairs"] else "channel"
    return f"bank {bank['name']}: {bank['n_values']} values a {each}, {windows}, at {rate}"
