"""A saved model of a label, from `train` to the tables of `detect`. The data is simulated."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import eegflow
from eegflow.core.errors import BadFileError, UsageError
from eegflow.steps.detection.detect import run_model
from eegflow.steps.detection.model import load_detector
from tests.learn.cubes import people_cube
from tests.small_corpus import BANK, write_edf


@pytest.mark.parametrize("target", ["group", "site", "age"])
def test_a_saved_model_gives_the_scores_of_a_fold_with_the_same_training_side(target, tmp_path):
    cube = people_cube()
    cube["features"][::7, 0, :3] = np.nan
    options = {"target": target, "keep": 4, "c": 0.05}
    windows = eegflow.evaluate(cube, **options).windows
    tested = (windows["fold"] == 0).to_numpy()
    eegflow.train(cube.isel(window=~tested), **options).save(tmp_path / "model")
    model = eegflow.load_model(tmp_path / "model")
    reordered = (
        cube.isel(window=tested, channel=[1, 0], feature=slice(None, None, -1)).drop_vars(target).chunk(window=9)
    )
    scores = model.predict(reordered) if target == "age" else model.predict_proba(reordered)
    np.testing.assert_allclose(scores, windows[tested].filter(like="score").squeeze(), rtol=1e-4)
    if target != "age":
        named = windows["predicted"] if target == "site" else np.where(windows["score"] > 0.5, "patient", "control")
        assert list(model.predict(reordered)) == list(named[tested])
    assert pd.isna(model.predict(cube.assign(features=cube["features"] * np.nan))).all()


def test_what_a_model_cannot_do_is_refused(tmp_path):
    cube = people_cube()
    with pytest.raises(UsageError, match="one of svm, logistic"):
        eegflow.train(cube, target="group", classifier="knn")
    (model := eegflow.train(cube, target="group", keep=1)).save(path := tmp_path / "model")
    for lacking, cause in ({"feature": slice(1, None)}, "lacks the feature f0"), ({"channel": [1]}, "such as c0"):
        with pytest.raises(UsageError, match=cause):
            model.predict(cube.isel(lacking))
    with pytest.raises(UsageError, match="detects no seizures"):
        load_detector(path)
    with zipfile.ZipFile(path) as archive:
        head = json.loads(archive.read("model.json"))
    head["label"]["weights"][0].append(1)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(head))
    with pytest.raises(BadFileError, match="damaged: its classes, features and weights do not agree"):
        eegflow.load_model(path)


def test_new_recordings_get_the_scores_of_their_cube_and_names_stay_text(tmp_path):
    for person in range(4):
        write_edf(tmp_path / f"lab/p{person}/a.edf", [person], 30)
    eegflow.ingest(tmp_path / "lab", workspace := tmp_path / "w", workers=0)
    cube = eegflow.extract(workspace, bank=BANK, workers=0)
    cube = cube.assign_coords(drug=("window", np.repeat(["=1+1", "../b", "=1+1", "../b"], 15)))
    eegflow.train(cube, target="drug", keep=3).save(path := tmp_path / "model")
    (tmp_path / "lab/p0/torn.edf").write_bytes(b"0       ")
    result = run_model(path, tmp_path / "lab", tmp_path / "out", workers=0)
    expected = eegflow.load_model(path).predict_proba(cube)
    windows, recordings = (pd.read_csv(tmp_path / f"out/{name}predictions.csv") for name in ("window_", ""))
    np.testing.assert_allclose(windows["score_=1+1"], expected, rtol=1e-5)
    np.testing.assert_allclose(recordings["score_=1+1"], expected.reshape(4, 15).mean(axis=1), rtol=1e-5)
    assert list(recordings["recording"]) == [f"p{person}/a.edf" for person in range(4)]
    assert set(recordings["predicted"]) == {"'=1+1", "../b"}
    assert list(result.skipped) == [str(tmp_path / "lab/p0/torn.edf")]


def test_a_model_refuses_another_reference_and_seizure_types_give_no_verdict_on_a_recording(tmp_path):
    for person in range(2):
        write_edf(tmp_path / f"lab/p{person}/a.edf", [person], 30)
    eegflow.ingest(tmp_path / "lab", workspace := tmp_path / "w", workers=0)
    cube = eegflow.extract(workspace, bank=BANK, workers=0)
    cube = cube.assign_coords(seizure=("window", np.ones(30)), seizure_type=("window", np.repeat(["a", "b"], 15)))
    eegflow.train(cube, target="seizure_type", keep=3).save(path := tmp_path / "model")
    result = run_model(path, tmp_path / "lab", tmp_path / "out", workers=0)
    assert result.recordings["predicted"].isna().all() and result.windows["predicted"].notna().all()
    assert "no verdict" in result.summary() and json.dumps(result.to_json(), allow_nan=False)

    def under(montage):
        settings = json.loads(cube.attrs["settings"]) | {"montage": montage}
        return cube.assign_attrs(montage=montage, settings=json.dumps(settings))

    assert len(eegflow.load_model(path).predict(under("custom"))) == 30
    with pytest.raises(UsageError, match="montage average, but the cube has laplacian"):
        eegflow.train(under("average"), target="seizure_type", keep=3).predict(under("laplacian"))
