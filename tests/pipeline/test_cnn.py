import json
import shutil
import sys

import numpy as np
import pytest
from scipy.signal import correlate

from leakloc.errors import InputError, ModelError
from leakloc.pipeline import load_cnn, locate, train_cnn
from leakloc.pipeline.cnn import network, training
from leakloc.pipeline.cnn.dataset import SMALLEST_ECHO, WINDOW
from leakloc.pipeline.cnn.locating import prepare
from leakloc.pipeline.cnn.model import background_level
from leakloc.pipeline.trace import find_closure, read_trace
from pipeline_support import COPPER, PLASTIC, area_for_echo, coloured_noise, trace_file


def test_without_jax_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cnn\]"'):
        train_cnn(COPPER)


def test_the_matrix_products_are_strided_convolutions():
    random = np.random.default_rng(0)
    layers = [random.normal(0, 0.2, shape) for shape in network.layer_shapes(len(WINDOW))]
    values = inputs = random.normal(size=(len(WINDOW) - 1, 1))
    for layer in layers[:4]:
        kernels = layer[:-1].reshape(-1, values.shape[1], layer.shape[1])
        padded = np.pad(values, ((len(kernels) // 2 - 2, len(kernels) // 2), (0, 0)))
        values = np.hstack([correlate(padded, kernel, "valid")[::2] for kernel in kernels.transpose(2, 0, 1)])
        values = np.maximum(values + layer[-1], 0.1 * (values + layer[-1]))
    values = values.ravel()
    for layer in layers[4:]:
        output = values @ layer[:-1] + layer[-1]
        values = np.maximum(output, 0.1 * output)
    assert network.forward(layers, inputs.T)[0] == pytest.approx(output)


def test_preparation_shifts_scales_and_calms_the_steady_stretch():
    trace = read_trace(trace_file(COPPER, head=40, rise=7, noise=0.02), COPPER)
    window = prepare(trace, find_closure(trace, COPPER))
    assert np.interp([-0.12, 0, 0.5], WINDOW, window) == pytest.approx([0, 0.5, 1], abs=0.03)
    assert window[WINDOW < -0.08].std() < 2 * 0.02 / 7  # the open valve's was four times the noise


@pytest.mark.parametrize("memory", [0, 0.5, 0.8])
def test_a_smooth_background_is_not_taken_for_a_quiet_one(memory):
    window = 1 - 0.1 * WINDOW + 0.5 * SMALLEST_ECHO * coloured_noise(len(WINDOW), np.random.default_rng(1), memory)
    assert 0.3 < background_level(window) < 0.9


def test_a_small_ensemble_learns_is_stored_and_locates(tmp_path, monkeypatch):
    """One test, since parallel test processes would each train a fixture of their own."""
    pytest.importorskip("jax")
    monkeypatch.setitem(training.SIZES, "quick", training.Size(2500, 100, 1, 600, 50))
    model = train_cnn(COPPER, size="quick")
    errors = np.array([level["error_by_background_pct"] for level in model.describe()["levels"]])
    assert errors[0, 0] < 8  # guessing the middle gives 25
    assert errors[-1, -1] < errors[0, -1]  # noise in training pays on restless traces

    folder = tmp_path / "model"
    for _ in range(2):
        model.save(folder)
    assert load_cnn(folder).describe() == model.describe()
    area = area_for_echo(COPPER, 0.3)
    tests = [trace_file(COPPER, [(70, area)], seed=seed) for seed in range(2)]
    finding = locate(COPPER, tests, method="cnn", model=folder)
    assert finding.position_m == pytest.approx(37.24 * 70 / 120, abs=1.5)
    assert finding.position_interval_m[0] < 37.24 * 70 / 120 < finding.position_interval_m[1]
    assert finding.effective_area_mm2 == pytest.approx(area, rel=0.15)
    assert locate(COPPER, trace_file(COPPER), method="cnn", model=model).verdict != "leak"
    with pytest.raises(InputError, match="another pipe"):
        locate(PLASTIC, tests, method="cnn", model=model)

    with pytest.raises(InputError, match="holds other files"):
        model.save(tmp_path)
    for name, content, message in [
        ("cnn.json", json.dumps({"format": 2}).encode(), "newer release"),
        ("cnn.json", b"[", "damaged"),
        ("cnn.npz", (folder / "cnn.npz").read_bytes()[:9999], "damaged"),
    ]:
        shutil.copytree(folder, tmp_path / "damaged", dirs_exist_ok=True)
        (tmp_path / "damaged" / name).write_bytes(content)
        with pytest.raises(ModelError, match=message):
            load_cnn(tmp_path / "damaged")
