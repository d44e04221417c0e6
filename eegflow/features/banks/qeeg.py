"""What a paper on quantitative EEG reports first."""

from eegflow.features.bank import Bank
from eegflow.features.framework.bands import RHYTHMS, Rhythm
from eegflow.features.measures.qeeg import aperiodic, asymmetry, complexity, envelope, power

BANDS = (*RHYTHMS[:3], Rhythm("beta", *power.BETA), Rhythm("low_gamma", *power.LOW_GAMMA))

BANK = Bank(
    [
        power.welch_power.on(*BANDS),
        power.relative_power.on(*BANDS),
        power.theta_beta_ratio,
        power.theta_alpha_ratio,
        power.delta_alpha_ratio,
        power.slow_fast_ratio,
        power.alpha_gravity,
        aperiodic.alpha_peak_frequency,
        aperiodic.aperiodic_exponent,
        aperiodic.aperiodic_offset,
        asymmetry.asymmetry.on(*BANDS),
        complexity.lempel_ziv,
        complexity.multiscale_entropy,
        *(complexity.multiscale_entropy.on(name=f"multiscale_entropy_{k}", scales=[k]) for k in (2, 5, 10)),
        complexity.fuzzy_entropy,
        complexity.dispersion_entropy,
        envelope.aeeg,
        envelope.burst_suppression_ratio,
        envelope.phase_amplitude_coupling.on("delta", "theta"),
    ],
    name="qeeg",
    sfreq=250,
    length=10,
    highpass=0.5,
    montage="average",
)
