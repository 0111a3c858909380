"""A model's tables reach the server with the model."""

import numpy as np
import pytest

from appf._model import model_source

TEXT = """
state: [x]
parameters: {file: 1}
tables:
  gain: {axes: [{step: 1}, {step: 1}], file: "maps/gain 2.csv"}  # file: other.csv
sensors: {gauge: {measures: {z: {value: "x*gain(1, 0)", sd: 1}}}}
prior: {mean: {x: 0}, sd: {x: 1}}
"""


def test_only_the_files_that_tables_name_beside_the_model_are_read(tmp_path):
    folder = tmp_path / "model"
    (folder / "maps").mkdir(parents=True)
    for name in ["maps/gain 2.csv", "other.csv", "1", "../outside.csv"]:
        (folder / name).write_text("1,2\n3,4\n")
    (folder / "model.yaml").write_text(TEXT)
    assert list(model_source(folder / "model.yaml")["model_files"]) == ["maps/gain 2.csv"]
    for name in ["../outside.csv", str(tmp_path / "outside.csv")]:
        (folder / "model.yaml").write_text(TEXT.replace("maps/gain 2.csv", name))
        assert "model_files" not in model_source(folder / "model.yaml")


def test_a_file_and_an_array_give_the_same_table(client, tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/gain 2.csv").write_text("1,2\n3,4\n")
    (tmp_path / "model.yaml").write_text(TEXT)
    table = {"axes": [{"step": 1}, [0, 1]], "values": np.array([[1, 3], [2, 4]]).T}
    mapping = {
        "state": ["x"],
        "tables": {"gain": table},
        "sensors": {"gauge": {"measures": {"z": {"value": "x*gain(1, 0)", "sd": 1}}}},
        "prior": {"mean": {"x": 0}, "sd": {"x": 1}},
    }
    for model in [tmp_path / "model.yaml", mapping]:
        with client.create(model) as session:
            assert session.update(0, {"z": 10}).mean[0] == pytest.approx(3)
    table["axes"] = [{"step": 1}, [0, 1, 2]]
    with pytest.raises(ValueError, match="does not fit"):
        model_source(mapping)
