"""For each pair of channels: five measures of coupling in six rhythms, and the correlation."""

from eegflow.features.bank import Bank
from eegflow.features.measures.connectivity import amplitude, phase

BANK = Bank(
    [
        phase.coherence,
        phase.imaginary_coherence,
        phase.plv,
        phase.wpli,
        amplitude.envelope_correlation,
        amplitude.correlation,
    ],
    name="connectivity",
)
