"""Small simulated cubes, built by hand as a user might."""

import numpy as np
import xarray as xr


def make_cube(features, seizure, subject, **per_window):
    features = np.asarray(features, np.float32)
    coordinates = {"seizure": np.asarray(seizure, float), "subject": subject, **per_window}
    return xr.Dataset(
        {"features": (("window", "channel", "feature"), features)},
        {name: ("window", values) for name, values in coordinates.items()}
        | {
            "channel": [f"c{i}" for i in range(features.shape[1])],
            "feature": [f"f{i}" for i in range(features.shape[2])],
        },
    )


def planted_cube(n_subjects=10, per_subject=40, shape=(3, 10), seed=0, shift=1.5, **per_window):
    """A third of the windows are seizures, which raise feature f2 of channel c1 and lower f5 of c0."""
    random = np.random.default_rng(seed)
    n = n_subjects * per_subject
    seizure = np.arange(n) % 15 >= 10
    features = random.standard_normal((n, *shape))
    features[seizure, 1, 2] += shift
    features[seizure, 0, 5] -= shift
    return make_cube(features, seizure, np.repeat([f"s{i:02}" for i in range(n_subjects)], per_subject), **per_window)
