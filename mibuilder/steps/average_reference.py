from mibuilder.steps.shared.blocks import Block, BlockStep, Rejected


class AverageReference(BlockStep):
    """Re-reference to the common average of the measured channels.

    Put it after `bad_channels`, so that a bad channel does not contaminate the others, and before
    `channels`.
    """

    name = "average_reference"
    takes = ("recordings", "windows", "trials")

    def clean(self, block: Block) -> Block:
        if len(block.channels) < 2:
            raise Rejected("too_few_channels", "an average reference needs at least two channels")
        if self.engine == "fast":
            return block.with_signal(block.signal - block.signal.mean(axis=0))
        raw = block.as_raw().set_eeg_reference("average", verbose="error")
        return block.with_signal(raw.get_data(units="uV"))
