"""How the design of the rates changes within each piece of time."""

from typing import NamedTuple, Self

import numpy as np

from sojourn._data.visits import Visits
from sojourn._engine.cubic import GAUSS
from sojourn._engine.forward_pass import Variation
from sojourn._engine.lanes import LANES
from sojourn._kinds.continuous.evidence import frame_at
from sojourn._likelihood.scaling import Scaling
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces
from sojourn._likelihood.varying import Varying
from sojourn._types import Floats, Ints


class Changes(NamedTuple):
    """At each node's Gauss points, the design less its value at the middle of the node's piece."""

    varying: Varying
    values: Floats  # [batches, points, varying columns and offsets, LANES]
    row: Ints  # For each node, the visit that has its covariates.
    pieces: Pieces  # One for each node.

    @classmethod
    def of(cls, structure: Structure, visits: Visits, row: Ints, pieces: Pieces, parts: int = 1) -> Self:
        shares = ((np.arange(parts)[:, None] + GAUSS) / parts).ravel()
        times = pieces.time + np.append(shares - 0.5, 0.0)[:, None] * pieces.span
        frame, place = frame_at(structure.model, visits, structure.varying.variables, row, times)
        values = structure.varying_values(frame, place).reshape(-1, len(times), len(row))
        changes = (values[:, :-1] - values[:, -1:]) * pieces.varies
        by_batch = changes.reshape(len(values), len(shares), len(row) // LANES, LANES).transpose(2, 1, 0, 3)
        return cls(structure.varying, np.ascontiguousarray(by_batch), row, pieces)

    @classmethod
    def of_steps(cls, structure: Structure, visits: Visits, row: Ints, pieces: Pieces, node: Ints, nodes: int) -> Self:
        """From the row of covariates, the piece and the node of each step."""
        step = np.full(nodes, -1)
        step[node[pieces.varies]] = np.flatnonzero(pieces.varies)
        varies = step >= 0
        step[~varies] = step.max()  # Any times at which the formulas hold will do.
        return cls.of(structure, visits, row[step], pieces.take(step)._replace(varies=varies))

    def rescale(self, scaling: Scaling) -> None:
        self.values[:, :, : len(self.varying.columns)] /= scaling.scale[self.varying.columns, None]

    def variation(self, coefficients: Floats) -> Variation:
        """A slope counts even where no formula has it, so that the value is right at any working coefficients."""
        slopes = self.varying.slopes(coefficients)
        return Variation(self.values, slopes, self.varying.transitions | slopes.any(axis=0))
