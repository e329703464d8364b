"""Noticing where the "samples" of a table are measures of expression, such as counts and TPM."""

import re
from collections import defaultdict

from memsolve.networks._messages import listing
from memsolve.networks._reader.reading import Reading

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_UNIT = re.compile(
    "(?P<counts>(raw|read|num)?counts?|(num)?reads|umis?)|(?P<TPM>tpms?)|(?P<FPKM>fpkms?)"
    "|(?P<RPKM>rpkms?)|(?P<CPM>cpm|rpm|million)|(?P<fractions>estimate|pct)"
)
# These may as well be part of a sample's name, as in RAW_1 or Norm_1.
_QUALIFIER = re.compile(
    "raw|norm|normali[sz]ed|scaled|est|expected|log|vst|rlog|tmm|uq|(un)?stranded|first|second"
    "|signal|intensity|num|per|iso"
)


def warn_of_mixed_measures(samples: list[str], reading: Reading) -> list[str]:
    """Warn of names in different units, or of one sample in several measures. Return them."""
    by_unit: dict[str | None, str] = {}
    by_sample: dict[tuple[str, ...], dict[tuple[str, ...], str]] = defaultdict(dict)
    for name in samples:
        sample, measure, unit = _split(name)
        by_unit.setdefault(unit, name)
        by_sample[sample].setdefault(measure, name)
    by_unit.pop(None, None)
    repeated = next((list(found.values()) for found in by_sample.values() if len(found) > 1), [])
    mixed = repeated or list(by_unit.values())
    if len(mixed) > 1 and reading.ignore != [] and not set(mixed) <= set(reading.keep):
        advice = " A network needs a table of many samples." if len(by_sample) == 1 else ""
        reading.warnings.append(
            f"Kept {listing(mixed)} as samples, but they look like different measures of "
            "expression. List all but one measure in ignore=, or pass ignore=[] to keep them."
            + advice
        )
    return mixed if len(mixed) > 1 else []


def _split(name: str) -> tuple[tuple[str, ...], tuple[str, ...], str | None]:
    """Return the words of a name that tell the sample, those that tell the measure, and a unit."""
    sample: list[str] = []
    measure: list[str] = []
    unit = None
    for word in map(str.lower, _WORD.findall(re.sub(r"(?i)(log)(2|10)", r"\1_", name))):
        if match := _UNIT.fullmatch(word):
            unit = match.lastgroup
        (measure if match or _QUALIFIER.fullmatch(word) else sample).append(word)
    return tuple(sample), tuple(measure), unit
