"""Where each quantity stands in the filter's state."""

import numpy as np

from protocol.arrays import IntArray


class Layout:
    """The state holds all links' phases, their frequencies, their log sizes, and K log scales.

    Attributes:
        phase, frequency, size: The index of each link's entry, by row and slot.
        phases, frequencies, sizes: The same entries, as slices.
        scale: The index of each receiver's entry.
        row_of: Each receiver's row.
        seen_by: K×(2N + 1): the phases, sizes and scale on which each reading depends.
        seen_pairs: The places of their covariances, in the flattened matrix.
    """

    def __init__(self, receivers: int, slots: int, has_csi: bool) -> None:
        self.slots, self.has_csi = slots, has_csi
        self.rows = rows = 1 if has_csi else receivers
        self.links = links = rows * slots
        self.length = 3 * links + receivers
        self.phase, self.frequency, self.size = np.arange(3 * links).reshape(3, rows, slots)
        self.phases, self.frequencies, self.sizes = (
            slice(part * links, (part + 1) * links) for part in range(3)
        )
        self.scale = np.arange(3 * links, self.length)
        self.row_of = np.arange(receivers) % rows
        self.seen_by = np.column_stack(
            [self.phase[self.row_of], self.size[self.row_of], self.scale]
        )
        self.seen_pairs = self.seen_by[:, :, None] * self.length + self.seen_by[:, None, :]

    def of_slot(self, slot: int) -> IntArray:
        """One node's phases, frequencies and sizes."""
        return np.concatenate([self.phase[:, slot], self.frequency[:, slot], self.size[:, slot]])
