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


def people_cube(n_people=24, seed=0):
    """Each person has a habit in every feature, and two recordings of five windows. Labels move f0 to f4 of c0."""
    random = np.random.default_rng(seed)
    person, place = np.divmod(np.arange(10 * n_people), 10)
    age, is_open = random.uniform(20, 70, n_people)[person], place >= 5
    features = 0.7 * random.standard_normal((n_people, 2, 10))[person] + 0.5 * random.standard_normal((len(age), 2, 10))
    features[:, 0, :5] += 2.5 * np.column_stack([person % 2, is_open, person % 3 == 1, person % 3 == 2, age / 20])
    names, eyes = np.char.mod("p%02d", person), np.where(is_open, "open", "closed")
    labels = {"group": np.where(person % 2, "patient", "control"), "site": np.array(["a", "b", "c"])[person % 3]}
    recordings = {"recording": np.char.add(names, eyes), "onset": place % 5 * 10.0}
    return make_cube(features, 0 * age, names, age=age, eyes=eyes, **labels, **recordings)
