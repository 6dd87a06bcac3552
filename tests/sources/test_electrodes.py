import pytest

from mibuilder.sources.electrodes import identify, identify_all


@pytest.mark.parametrize(
    ("label", "name"),
    [("Fc5.", "FC5"), ("EEG FP1-REF", "Fp1"), ("EEG T5-LE", "P7"), ("C3-A2", "C3"), ("oz", "Oz")],
)
def test_labels_get_their_standard_spelling(label, name):
    assert identify(label).name == name


@pytest.mark.parametrize(
    ("label", "reason"),
    [
        ("EEG EKG1-REF", "not_eeg"),
        ("EEG A2-A1", "ear"),
        ("EEG FP1-F7", "bipolar"),
        ("EEG 26-REF", "unknown_channel"),
        ("EEG C3P-REF", "unknown_channel"),
    ],
)
def test_other_labels_get_a_reason(label, reason):
    assert identify(label)[:2] == ("", reason)
