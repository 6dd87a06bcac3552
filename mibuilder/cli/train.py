"""`train` and `predict`."""

import io
import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import mibuilder
from mibuilder.cli.options import CacheFolder, Folder
from mibuilder.cli.progress import showing_progress


def train(
    folder: Folder,
    model: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="ensemble, tangent, csp-lda, eegnet, shallow, deep or csp-cnn.  "
            "[default: ensemble]",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="CHECKPOINT", help="The checkpoint folder to write.  [default: DIR-MODEL]"),
    ] = None,
    start: Annotated[
        str | None,
        Option(
            "--from",
            metavar="CHECKPOINT",
            help="Fine-tune this checkpoint: a folder, or ORG/NAME on the Hub.",
        ),
    ] = None,
    protocol: Annotated[
        Literal["own", "paper"],
        Option(
            metavar="NAME",
            help="How to train a network: own (mibuilder's settings), or paper (eegnet, shallow "
            "and deep as in their papers).",
        ),
    ] = "own",
    epochs: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Passes over the training data, for a network.  [default: set by the protocol]",
        ),
    ] = None,
    seed: Annotated[
        int, Option(metavar="N", help="The random seed for initial weights and batch order.")
    ] = 0,
    cache: CacheFolder = None,
) -> None:
    """Train a decoder, and score it on held-out subjects.

    The models `tangent` and `csp-lda` work with the basic installation. The others need PyTorch,
    from the extra mibuilder[models], and resume if you run an interrupted command again.

    \b
    Examples:
      mibuilder train clean-mi/demo --model tangent --out model
      mibuilder train my-person --from model --out their-model
    """
    with showing_progress() as progress:
        trained = mibuilder.train(
            folder,
            model,
            out,
            start=start,
            protocol=protocol,
            epochs=epochs,
            seed=seed,
            cache=cache,
            progress=progress,
        )
    if epochs is not None and (linear := _linear_model(trained.path)):
        print(f"--epochs had no effect: {linear} is not a network.", file=sys.stderr)
    print(trained)


def _linear_model(checkpoint: Path) -> str | None:
    from mibuilder.decoding.checkpoint import read_config
    from mibuilder.models.decoder import DECODERS

    kind = DECODERS.get(read_config(checkpoint).model)
    return kind.name if kind and not kind.has_epochs else None


def predict(
    checkpoint: Annotated[
        str, Argument(metavar="CHECKPOINT", help="A checkpoint folder, or ORG/NAME on the Hub.")
    ],
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="One or more recordings of the same subject.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="CSV", help="The CSV file to write.  [default: standard output]"),
    ] = None,
) -> None:
    """Predict the class of each cue in raw recordings.

    The recordings are read and cleaned in the same way as the model's training data. The output has
    one row per cue, with its recording, onset, predicted label and probability, or the reason why
    cleaning dropped the trial.

    \b
    Example:
      mibuilder predict model S9/run1.edf S9/run2.edf --out labels.csv
    """
    predictions = mibuilder.predict(checkpoint, files, out)
    if out is None:
        from mibuilder.decoding.predict import as_csv

        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(newline="")  # Windows would add a second CR to each CRLF
        sys.stdout.write(as_csv(predictions))
    labelled = sum(prediction.label is not None for prediction in predictions)
    print(f"Labelled {labelled:,} of {len(predictions):,} trials.", file=sys.stderr)
