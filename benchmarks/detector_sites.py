"""The starter's recipe on people and a site that neither training nor tuning saw. Each site takes some minutes."""

import argparse
import tempfile
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np
import xarray as xr
from scipy.signal import resample_poly
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict

import eegflow
from benchmarks.starter import RECIPE, SITES, folder_of, shared_cube
from eegflow.detector.inputs import compress, pool
from eegflow.scoring.events import Counts
from eegflow.steps.detection.cube_windows import CubeWindows
from eegflow.steps.detection.model import Model

TESTED = {"resting": "resting", "arithmetic": "arithmetic", "Siena": "siena-in-tusz-layout", "CHB-MIT": "chbmit-clips"}

Signals = dict[str, np.ndarray]
Change = Callable[[Signals, float, np.random.Generator], tuple[Signals, float]]


def without(site: str, cube: xr.Dataset, home: Path) -> Model:
    if not (path := home / f"without-{site}.model").exists():
        eegflow.train(cube.isel(window=(cube["site"] != site).to_numpy()), **RECIPE).save(path)
    return eegflow.load_model(path)


def events(site: str, model: Model, cube: xr.Dataset, home: Path) -> None:
    """Through `detect`, on the files. An alarm in a file without a seizure is false, and those 90 s apart are one."""
    own, folder = cube.isel(window=(cube["set"] == TESTED[site]).to_numpy()), folder_of(TESTED[site], home)
    listed = eegflow.recordings(home / "workspace").query("source == @folder.name")
    found = eegflow.detect(model, folder, workers=0)
    found["stem"], has_seizure = [Path(name).stem for name in found["recording"]], listed["n_seizures"] > 0
    ictal = {Path(name).name for name in listed["recording"][has_seizure]}
    false = found[~found["stem"].isin(ictal)]
    apart = false["onset"] - (false["onset"] + false["duration"]).groupby(false["stem"]).shift()
    n_false, hours = int((~(apart < 90)).sum()), listed["duration"][~has_seizure].sum() / 3600
    stage, labels = model.description.stage, own["seizure"].to_numpy() >= 0.5
    auroc = f"{roc_auc_score(labels, model.predict_proba(own)):.3f}" if labels.any() else ""
    seizures = f"{found['stem'][found['stem'].isin(ictal)].nunique()} of {len(ictal)}" if ictal else ""
    alarms = f"{n_false} in {hours:.1f} h ({24 * n_false / hours:.1f} a day)"
    louder = own.assign(features=own["features"] * xr.where(own["unit"] == "µV", 4, 1))  # the floor hides nothing
    row = site, f"{stage.threshold:.2f}", seizures, alarms, _counts(model, louder).false, auroc
    print("|", " | ".join(map(str, row)), "|", flush=True)


def _mains(hertz: float) -> Change:
    def change(signals: Signals, rate: float, random: np.random.Generator) -> tuple[Signals, float]:
        phase = 2 * np.pi * hertz / rate * np.arange(len(next(iter(signals.values()))))
        return {k: x + random.uniform(20, 100) * np.sin(phase + random.uniform(0, 7)) for k, x in signals.items()}, rate

    return change


def _resampled(target: int) -> Change:
    def change(signals: Signals, rate: float, _: object) -> tuple[Signals, float]:
        up, down = Fraction(target, round(rate)).as_integer_ratio()
        return {name: resample_poly(x, up, down, padtype="mean") for name, x in signals.items()}, target

    return change


CHANGES: dict[str, Change] = {
    "none": lambda signals, rate, _: (signals, rate),
    "half the gain": lambda signals, rate, _: ({name: x / 2 for name, x in signals.items()}, rate),
    "twice the gain": lambda signals, rate, _: ({name: x * 2 for name, x in signals.items()}, rate),
    "50 Hz mains, 20 to 100 µV": _mains(50),
    "60 Hz mains, 20 to 100 µV": _mains(60),
    "average reference": lambda s, rate, _: ({k: x - np.mean(list(s.values()), axis=0) for k, x in s.items()}, rate),
    "128 Hz": _resampled(128),
    "512 Hz": _resampled(512),
    "four electrodes fewer, at random": lambda s, rate, random: (
        {k: s[k] for k in random.permutation(list(s))[4:]},
        rate,
    ),
}


def robustness(site: str, model: Model, home: Path) -> dict[str, float]:
    """The share of windows that land on the other side of the threshold, once the EDF files are changed."""
    paths, decisions = sorted(folder_of(TESTED[site], home).rglob("*.edf")), {}
    paths = paths if site == "Siena" else paths[:: len(paths) // 10]
    for title, change in CHANGES.items():
        with tempfile.TemporaryDirectory() as name:
            (folder := Path(name) / "P1").mkdir()
            for number, path in enumerate(paths):
                given = edfio.read_edf(path).signals
                signals, rate = change(
                    {s.label: s.data for s in given}, given[0].sampling_frequency, np.random.default_rng(number)
                )
                made = [
                    edfio.EdfSignal(x, rate, label=str(label), physical_dimension="uV") for label, x in signals.items()
                ]
                edfio.Edf(made).write(folder / f"{number:03}.edf")
            eegflow.ingest(folder, Path(name) / "workspace", workers=0)
            cube = eegflow.extract(Path(name) / "workspace", bank="ictal", workers=0).sortby(["recording", "onset"])
            decisions[title] = model.predict_proba(cube) > model.description.stage.threshold
    return {title: float(np.mean(own != decisions["none"])) for title, own in decisions.items() if title != "none"}


def telling_sites(cube: xr.Dataset, home: Path) -> None:
    """Extra trees on the background windows of people they have not seen, on the pairs that every site has."""
    usual = eegflow.extract(home / "workspace", cube="usual", montage="double-banana")
    known = {
        name: dict(zip(cube["recording"].to_numpy(), cube[name].to_numpy(), strict=True)) for name in ("set", "subject")
    }
    free = cube.drop_sel(feature="sustained_amplitude.raw")
    for title, own in ("zhang2018", usual), ("ictal", cube), ("ictal without its amplitude", free):
        sets, people = (np.array([known[k].get(name, "") for name in own["recording"].to_numpy()]) for k in known)
        rows = np.flatnonzero((own["seizure"].to_numpy() == 0) & np.isin(sets, list(TESTED.values())))
        rows = np.sort(
            np.concatenate([np.random.default_rng(0).permutation(rows[sets[rows] == s])[:140] for s in TESTED.values()])
        )
        pairs = [name for name in own["channel"].to_numpy() if "O" not in name]
        x = np.nan_to_num(pool(compress(own["features"].sel(channel=pairs)[rows].to_numpy(), None))).reshape(
            len(rows), -1
        )
        trees, folds = ExtraTreesClassifier(random_state=0), StratifiedGroupKFold(5)
        told = cross_val_predict(trees, x, sets[rows], groups=people[rows], cv=folds)
        print(
            f"The site from {title}: balanced accuracy {balanced_accuracy_score(sets[rows], told):.2f}, by chance 0.25"
        )


def noise_control(cube: xr.Dataset, seeds: int) -> None:
    """The network on Gaussian noise in place of the features, with the real times and labels. Siena is held out."""
    clips, scores = cube.isel(window=np.isin(cube["set"], ["chbmit-clips", TESTED["Siena"]])).compute(), []
    held = (clips["site"] == "Siena").to_numpy()
    for seed in range(seeds):
        noise = np.random.default_rng(seed).standard_normal(clips["features"].shape, np.float32)
        noisy = clips.assign(features=clips["features"].copy(data=noise + 100 * (clips["unit"] == "µV").to_numpy()))
        model = eegflow.train(noisy.isel(window=~held), augment=0, seed=seed, workers=0)
        scores.append(roc_auc_score(clips["seizure"][held] >= 0.5, model.predict_proba(noisy.isel(window=held))))
    print(f"AUROC on noise: {np.mean(scores):.3f} ({min(scores):.2f} to {max(scores):.2f} over {seeds} seeds)")


def _counts(model: Model, cube: xr.Dataset) -> Counts:
    probabilities, labels = model.predict_proba(cube), cube["seizure"].to_numpy()
    timed = CubeWindows(cube).stretches(np.arange(len(labels)), labels, cube["subject"].to_numpy())
    found = model.description.stage.detect(timed.timeline, probabilities[timed.order]).by_recording(len(timed.names))
    return Counts.total(known.compare(spans).event for known, spans in zip(timed.references, found, strict=True))


def _figures(model: Model, cube: xr.Dataset) -> tuple[float, int, int, int]:
    counts, auroc = _counts(model, cube), roc_auc_score(cube["seizure"] >= 0.5, model.predict_proba(cube))
    return auroc, counts.true, counts.reference, counts.false


def adaptation(site: str, model: Model, cube: xr.Dataset) -> None:
    """A reviewed recording is a seizure's clip with a clip of background. Half of the people give those,
    the other half is tested, and then the halves change places."""
    own = cube.isel(window=(cube["set"] == TESTED[site]).to_numpy()).compute()
    names, people = own["recording"].to_numpy(), own["subject"].to_numpy()
    results: dict[int, list[tuple[float, int, int, int]]] = {0: [], 1: [], 3: [], 10: []}
    for half in 0, 1:
        given = np.isin(people, np.unique(people)[half::2])
        pairs = np.random.default_rng(half).permutation(_pairs(own.isel(window=given)))
        for count, figures in results.items():
            reviewed = own.isel(window=np.isin(names, pairs[:count]))
            adapted = eegflow.train(reviewed, from_=model, workers=0) if count else model
            figures.append(_figures(adapted, own.isel(window=~given)))
    for count, figures in results.items():
        auroc, true, reference, false = np.sum(figures, axis=0)
        print(
            f"{site}, {count} reviewed: AUROC {auroc / 2:.3f}, {true:.0f} of {reference:.0f} found, {false:.0f} false",
            flush=True,
        )


def _pairs(cube: xr.Dataset) -> np.ndarray:
    shares = cube["seizure"].groupby("recording").mean().to_series()
    # CHB-MIT has unequal numbers of the two kinds.
    return np.array(list(zip(shares.index[shares >= 0.5], shares.index[shares < 0.5], strict=False)))


def main() -> None:
    parts = ["events", "robustness", "sites", "noise", "adaptation"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--sites", nargs="+", choices=sorted(set(SITES.values())), default=list(TESTED))
    parser.add_argument("--home", type=Path, help="a folder that keeps the workspace and the models between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        home = arguments.home or Path(temporary)
        cube = shared_cube(home)
        if "events" in arguments.only:
            print("| Held out | Threshold | Seizures found | False alarms | At four times the gain | Window AUROC |")
            for site in arguments.sites:
                events(site, without(site, cube, home), cube, home)
        for site in arguments.sites:
            if "robustness" in arguments.only and site != "CHB-MIT":  # which was recorded in pairs
                for title, share in robustness(site, without(site, cube, home), home).items():
                    print(f"{site}, {title}: {share:.1%} of decisions change", flush=True)
            if "adaptation" in arguments.only and site in ("Siena", "CHB-MIT"):
                adaptation(site, without(site, cube, home), cube)
        if "sites" in arguments.only:
            telling_sites(cube, home)
        if "noise" in arguments.only:
            noise_control(cube, 10)


if __name__ == "__main__":
    main()
