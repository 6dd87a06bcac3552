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


def test_biosemi_sockets_are_not_taken_for_sites_unless_renamed():
    labels = [f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)]
    verdicts = identify_all(labels, [True] * 128, {"D19": "C3"})
    assert {old: v.name for old, v in zip(labels, verdicts, strict=True) if v.name} == {"D19": "C3"}


def test_neither_of_two_channels_of_one_name_is_trusted():
    assert [v.name for v in identify_all(["T3", "T7", "Cz"], [True] * 3, {})] == ["", "", "Cz"]
