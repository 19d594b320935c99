"""What a bundle stores of how its channels are made from fields. `parsing/` does the work."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from edge_agent.stored import stored
from edge_agent.transforms.formulas import Formula, formulas_for
from edge_agent.transforms.waveform import Waveform, waveform_for


@dataclass(frozen=True)
class Transforms:
    """The `waveform` turns samples into fields first. Each formula follows those that it reads."""

    waveform: Waveform | None = stored("waveform", default=None)
    formulas: tuple[Formula, ...] = stored("formulas", default=())

    def __post_init__(self) -> None:
        later = {one.channel for one in self.formulas}
        if len(later) < len(self.formulas):
            raise ValueError("two formulas make one channel")
        for formula in self.formulas:
            if not later.isdisjoint(formula.inputs):
                raise ValueError("the order of its formulas")
            later.remove(formula.channel)

    @classmethod
    def of(cls, channels: Sequence[str], waveform: Waveform | None = None) -> Self:
        """Those that the names of these channels ask for."""
        return cls(waveform_for(channels, waveform), formulas_for(channels))
