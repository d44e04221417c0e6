"""For each channel: its strength and clustering in six rhythms, by wPLI and by coherence."""

from eegflow.features.bank import Bank
from eegflow.features.measures.connectivity.network import clustering, strength

BANK = Bank(
    [
        strength,
        clustering,
        strength.on(name="coherence_strength", measure="coherence"),
        clustering.on(name="coherence_clustering", measure="coherence"),
    ],
    name="network",
)
