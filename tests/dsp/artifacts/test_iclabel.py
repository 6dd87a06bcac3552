import mne
import numpy as np
import pytest
from mne_icalabel.iclabel import get_iclabel_features, run_iclabel

from mibuilder.core.vocabulary.montage import TEMPLATES, electrode_positions
from mibuilder.dsp.artifacts.iclabel import autocorrelations, scalp_maps, spectra
from mibuilder.dsp.artifacts.iclabel_network import class_probabilities
from mibuilder.steps.shared.ica import classify
from mibuilder.steps.shared.mne_raw import as_info

CLINICAL = TEMPLATES["clinical19"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("rate", "channels"),
    [
        (100, CLINICAL),
        (125, ("FC3", "FC4", "C3", "Cz", "C4", "Pz")),
        (160, (*CLINICAL, "T9", "Iz")),
        (500.4, CLINICAL),
    ],
)
def test_features_and_probabilities_are_mne_icalabels(rate, channels):
    rng, positions = np.random.default_rng(0), electrode_positions(channels)
    noise = rng.laplace(size=(len(channels), int(10.7 * rate)))
    signal = noise + 0.2 * noise.cumsum(axis=1)
    if rate > 125:
        signal = mne.filter.notch_filter(signal, rate, 50, notch_widths=2, verbose="error")
    raw = mne.io.RawArray(signal * 1e-5, as_info(channels, positions, rate), verbose="error")
    ica = mne.preprocessing.ICA(3, method="infomax", max_iter=3, rng=0).fit(raw, verbose="error")
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:3]
    patterns, sources = np.linalg.pinv(unmixing), np.float32(unmixing @ signal * 10)

    features = get_iclabel_features(raw, ica)
    ours = scalp_maps(patterns, positions), spectra(sources, rate), autocorrelations(sources, rate)
    for found, expected in zip(ours, features, strict=True):
        np.testing.assert_allclose(found, np.moveaxis(expected, -1, 0).squeeze(), atol=1e-4)
    expected = run_iclabel(*features, backend="onnx")
    np.testing.assert_allclose(classify(patterns, sources, positions, rate), expected, atol=1e-4)


def test_the_network_equals_the_onnx_model_on_more_components_than_one_batch():
    rng = np.random.default_rng(0)
    maps = scalp_maps(rng.normal(size=(19, 17)), electrode_positions(CLINICAL))
    curves = np.float32(0.1 * rng.normal(size=(2, 17, 100)).cumsum(axis=-1))
    features = (np.moveaxis(x, 0, -1)[:, :, None] for x in (maps, *curves[:, :, None]))
    expected = run_iclabel(*features, backend="onnx")
    assert len(set(expected.argmax(axis=1))) > 1
    np.testing.assert_allclose(class_probabilities(maps, *curves), expected, atol=2e-5)


@pytest.mark.parametrize(
    ("channel", "front", "right"), [("Fp2", True, True), ("O1", False, False), ("F7", True, False)]
)
def test_a_map_peaks_where_its_electrode_is(channel, front, right):
    pattern = np.equal(CLINICAL, channel).astype(float)[:, None]
    image = scalp_maps(pattern, electrode_positions(CLINICAL))[0]
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert (row > 15, column > 15) == (front, right)
