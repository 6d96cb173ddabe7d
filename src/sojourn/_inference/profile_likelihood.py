"""Following the profile likelihood of one parameter."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn._inference.subspace import Subspace
from sojourn._optimise.objective import Objective
from sojourn._optimise.trust_region import descend
from sojourn._types import Floats

_LEVELLING = 5.0  # A profile may be taken to level off once a linear predictor is this far past its crude value.
_HIGHEST, _FARTHEST = 25.0, 1e4  # It is open anyhow if one gets this far above that, or this far on either side.
_WIDEST_GAP = 1.4  # Between the roots of two points that are joined by a cubic.
_BETWEEN = 32  # The parts into which that cubic is cut.


class ProfilePoint(NamedTuple):
    """The best fit with the parameter at some `distance` from its estimate, on one side."""

    distance: float
    x: Floats
    root: float  # The square root of the rise in -2 log-likelihood, over the design effect.
    slope: float  # Of the root, by the distance.


@dataclass
class Profiler:
    """Follows one parameter's profile to one side."""

    space: Subspace
    parameter: int
    side: int
    effect: float = 1.0  # The design effect.
    thorough: bool = True  # Start afresh at each limit, in case the others are stuck in another optimum.
    points: list[ProfilePoint] = field(default_factory=list)  # In order of distance.
    is_open: bool = False  # The data set no limit on this side, at the highest root that was sought.

    def __post_init__(self) -> None:
        self.problem, self.top = self.space.problem, self.space.optimum.point
        self.objective, self.met_spike = self._short_of_spikes(), False
        self.best = self.top  # Another, if the fit was not the maximum.
        row = self.space.row(self.parameter)
        self.size = float(np.linalg.norm(row))
        self.direction = self.side * row / self.size
        self.others = self.space.holding(self.parameter).basis
        values, vectors = np.linalg.eigh(self.space.optimum.curvature.hessian)
        hessian = (vectors * np.maximum(values, 0.01)) @ vectors.T
        self.hessian = self.others.T @ hessian @ self.others
        # How all move with it near the maximum, and its standard error there.
        drift = np.linalg.solve(self.hessian, self.others.T @ hessian @ self.direction)
        self.tangent = self.direction - self.others @ drift
        self.scale = 2 * self.problem.unit / self.effect  # From the objective to the rise.
        self.error = float(np.sqrt(2 / (self.scale * self.tangent @ hessian @ self.tangent)))
        self.reach = max(self.problem.coordinates.reach(self.direction), 1e-3)
        slope = 0.0 if self.space.is_flat(self.parameter) else self.size / self.space.error(self.parameter)
        self.points = [ProfilePoint(0.0, self.top.x, 0.0, slope / np.sqrt(self.effect))]

    def _short_of_spikes(self) -> Objective:
        whole = self.problem.objective

        def function(x: Floats) -> tuple[float, Floats]:
            if not self.problem.is_spike(x - self.top.x):
                return whole.function(x)
            self.met_spike = True
            return np.inf, np.full(len(x), np.nan)

        return Objective(function, whole.reach)

    def distance_of(self, x: Floats) -> float:
        return float((x - self.top.x) @ self.direction)

    def visit(self, distance: float, *starts: Floats, gain: float = 1e-7) -> ProfilePoint:
        """Maximise over the others, from the best of some points nearby, and then from any further `starts`."""
        origin = self.top.x + distance * self.direction
        gradients = dict[bytes, Floats]()
        objective = self.objective.within(self.others, origin, gradients)
        gain *= 2 / self.scale
        begins = [objective.at((x - origin) @ self.others) for x in starts]
        if not starts:
            for guess in self._guesses(distance):
                begins.append(objective.at((guess - origin) @ self.others))
                if self.scale * (begins[-1].value - self.top.value) < 30:
                    break
            begins = [min(begins, key=lambda point: point.value)]
        ends = [descend(objective, point, self.hessian, gain) for point in begins if np.isfinite(point.value)]
        if not ends:
            return ProfilePoint(distance, origin, np.inf, np.nan)
        end = min(ends, key=lambda point: point.value)
        x, gradient = origin + self.others @ end.x, gradients[end.x.tobytes()]
        if end.value < self.best.value:
            self.best = end._replace(x=x, gradient=gradient)
        root = float(np.sqrt(max(self.scale * (end.value - self.top.value), 0.0)))
        slope = self.scale * float(gradient @ self.direction) / (2 * root) if root > 1e-3 else 0.0
        return self._kept(ProfilePoint(distance, x, root, slope))

    def _guesses(self, distance: float) -> list[Floats]:
        """On the line through the two nearest points, and at the nearest that is less far out."""
        inner = max((own for own in self.points if own.distance <= distance), key=lambda own: own.distance)
        others = [own for own in self.points if abs(own.distance - inner.distance) > 0.02 * (distance - inner.distance)]
        if not others or inner.distance == distance:
            return [inner.x + (distance - inner.distance) * self.tangent, inner.x]
        other = min(others, key=lambda own: abs(own.distance - distance))
        return [
            inner.x + (other.x - inner.x) * (distance - inner.distance) / (other.distance - inner.distance),
            inner.x,
        ]

    def _kept(self, point: ProfilePoint) -> ProfilePoint:
        """The lower of it and any at the same distance. Those beyond a better one came from a worse start."""
        same = [own for own in self.points if own.distance == point.distance]
        if same and same[0].root <= point.root + 1e-4:
            return same[0]
        beyond = [own for own in self.points if own.distance > point.distance and not same]
        self.points = [*(own for own in self.points if own.distance < point.distance), point, *beyond]
        return point

    def limit(self, root: float, tolerance: float = 1e-3) -> float:
        """The distance at which the root of the rise passes `root`: infinite if it never does, and NaN if that is lost.

        This is Newton's method on that root, which is straight in a normal likelihood, kept within a bracket.
        """
        inside = point = max((own for own in self.points if own.root < root), key=lambda own: own.distance)
        outside, gain = None, tolerance / 30
        unconfirmed = self.thorough and tolerance < 0.01
        self.is_open = False
        for _ in range(80):
            if outside is None and self._has_no_end(inside, root):
                self.is_open = True
                return np.inf
            distance = self._next_distance(point, root, inside, outside)
            point = self.visit(distance, gain=gain)
            if unconfirmed and abs(point.root - root) < 0.1:
                fresh = self.visit(distance, *self._fresh_starts(point), gain=gain)
                point, unconfirmed = fresh, fresh.root < point.root - 0.01
            if abs(point.root - root) < tolerance and (point.root > root or point.slope * distance > 0.2):
                last_step = (root - point.root) / max(point.slope, 1e-3)
                if 0 < last_step < 0.01 * distance:  # So that the points reach as far as the limit.
                    self._kept(point._replace(distance=distance + last_step, root=root))
                return distance + last_step
            if point.root > root:
                outside = point
            else:
                inside = point = self._along_plateau(inside, point, outside, root, gain)
                if outside is not None and not any(own is outside for own in self.points) and outside.root < np.inf:
                    outside = None
                if outside is not None and outside.distance <= inside.distance:
                    outside = None
            if outside is not None and outside.distance - inside.distance < min(
                1e-3 * outside.distance, 0.1 / self.reach
            ):
                again = self.visit(outside.distance, inside.x, gain=gain)  # It may have come from a worse start.
                if again.root < root:
                    inside, point, outside = again, again, None
                elif np.isfinite(again.root):
                    return float(np.interp(root, [inside.root, again.root], [inside.distance, again.distance]))
                else:
                    break
        self.is_open = self.met_spike  # The data allowed it all the way there.
        return np.inf if self.is_open else np.nan

    def _along_plateau(
        self, before: ProfilePoint, last: ProfilePoint, outside: ProfilePoint | None, root: float, gain: float
    ) -> ProfilePoint:
        """The `last` point, or one as far as that `outside` if it only fell off the ridge that the last two are on."""
        if outside is None or last.distance <= before.distance or abs(last.root - before.root) > 0.01:
            return last
        onward = last.x + (last.x - before.x) * (outside.distance - last.distance) / (last.distance - before.distance)
        again = self.visit(outside.distance, onward, gain=gain)
        return again if again.root < root - 0.01 else last

    def _has_no_end(self, last: ProfilePoint, root: float) -> bool:
        outward = float(last.x @ self.direction) * self.reach
        if (
            len(self.points) < 3
            or outward < _LEVELLING
            or last.distance < max(2 / self.reach, 4 * root * min(self.error, 1))
        ):
            return False
        highest = float((self.problem.coordinates.extremes @ last.x).max())
        if highest > _HIGHEST or outward > _FARTHEST:
            return True
        # A few outlying subjects can level off long before the others have begun to, but high rates are slow to solve.
        in_errors = last.distance * self.points[0].slope
        return self._levels_off(root) and (highest > _LEVELLING or not 0 < in_errors < 4 * root)

    def _levels_off(self, root: float) -> bool:
        """As a rate goes to 0 or to infinity, the slope dies away geometrically, which bounds the rest of the rise."""
        before, last = self.points[-2:]
        stride = last.distance - before.distance
        is_level = (
            abs(last.slope) * stride < 0.01
            and abs(last.root - before.root) < 0.01
            and last.slope <= before.slope + 1e-5
        )
        # On a narrow ridge the slopes are rough, but the roots are not.
        is_level = is_level or (len(self.points) > 4 and np.ptp([own.root for own in self.points[-4:]]) < 0.002)
        if is_level or not abs(last.slope) < abs(before.slope) / 2:
            return is_level and stride * self.reach > 1 and last.root < root - 0.01
        rest = abs(last.slope) * stride / np.log(abs(before.slope) / max(abs(last.slope), 1e-300))
        return bool(last.root + 2 * rest < root)

    def _next_distance(
        self, latest: ProfilePoint, root: float, inside: ProfilePoint, outside: ProfilePoint | None
    ) -> float:
        if latest.distance == 0:
            return min(root * self.error, 1.5 / self.reach if latest.slope else 3 / self.reach)
        rising = latest.slope > 0 and latest.root > 0.05
        newton = latest.distance + (root - latest.root) / latest.slope if rising else np.inf
        if outside is None:
            doubled = 2 * inside.distance + 0.5 / self.reach
            return min(newton, doubled, inside.distance + self._safe_stride(inside))
        return newton if inside.distance < newton < outside.distance else (inside.distance + outside.distance) / 2

    def _safe_stride(self, point: ProfilePoint) -> float:
        """One in which no linear predictor rises by over 3, unless it is on its way back to its crude value."""
        extremes = self.problem.coordinates.extremes
        inner = [own for own in self.points if own.distance < 0.98 * point.distance][-1:] or self.points[:1]
        slopes = extremes @ (point.x - inner[0].x) / max(point.distance - inner[0].distance, 1e-300)
        room = np.maximum(-extremes @ point.x, 3) / slopes.clip(1e-9)
        return max(float(room.min()), 3 / self.reach + 2 * min(self.error, 1.0))

    def _fresh_starts(self, point: ProfilePoint) -> list[Floats]:
        """Another parameter may be stuck in another optimum, or at a boundary along a flat direction."""
        at_crude_values, flat = np.zeros(len(point.x)), self.space.flat
        return [at_crude_values, point.x - flat @ (point.x @ flat)] if flat.shape[1] else [at_crude_values]

    def trace(self, far: float, exact: float | None = None) -> None:
        """Find enough points to know the profile out to a root of `far`, and most closely at the root `exact`."""
        if exact is not None and not np.isfinite(self.limit(exact)):
            return
        if far > (exact or 0):
            self.limit(far + 0.3, tolerance=0.3)
        for _ in range(12):
            wide = [(a, b) for a, b in pairwise(self.points) if a.root < far and _is_wide(a, b)]
            if not wide:
                break
            self.visit((wide[0][0].distance + wide[0][1].distance) / 2, gain=1e-3)

    def distances(self, roots: Floats) -> Floats:
        """The farthest at which the traced profile is below each root. NaN beyond what was traced."""
        distance, _, root, slope = (np.array(own) for own in zip(*self.points, strict=True))
        t = np.linspace(0, 1, _BETWEEN, endpoint=False)[:, None]
        width, low, high = np.diff(distance), root[:-1], root[1:]
        bend = (1 - t) * (slope[:-1] * width - (high - low)) - t * (slope[1:] * width - (high - low))
        cubic = (low + t * (high - low) + t * (1 - t) * bend).clip(np.minimum(low, high), np.maximum(low, high))
        fine = np.append((distance[:-1] + t * width).T, distance[-1])
        lowest_beyond = np.minimum.accumulate(np.append(cubic.T, root[-1])[::-1])[::-1]
        return np.asarray(np.interp(roots, lowest_beyond, fine, right=np.nan))

    @property
    def plateau(self) -> float:
        """The distance beyond which an open profile has little left to tell."""
        if not self.is_open:
            return self.points[-1].distance
        return float(np.clip(_LEVELLING / self.reach - self.top.x @ self.direction, 0, self.points[-1].distance))

    def positions(self, distances: Floats) -> Floats:
        """[distances, coordinates], on straight lines between the points."""
        known = [own.distance for own in self.points]
        return np.transpose([np.interp(distances, known, own) for own in np.transpose([p.x for p in self.points])])


def _is_wide(a: ProfilePoint, b: ProfilePoint) -> bool:
    """Whether a cubic would be a poor guess between two points, as where the profile leaves a plateau."""
    rise = b.root - a.root
    return rise > _WIDEST_GAP or (rise > 0.3 and b.slope * (b.distance - a.distance) > 2.5 * rise)


def profile_curve(space: Subspace, parameter: int, effect: float, root: float) -> tuple[Floats, Floats]:
    """(Values in order, the rise in -2 log-likelihood at each), out to a rise of `root` squared or along a plateau."""
    estimate = float(space.problem.coordinates.parameters(space.optimum.point.x)[parameter])
    curve = {}
    for side in (-1, 1):
        profiler = Profiler(space, parameter, side, effect)
        limit = profiler.limit(root)
        reached = limit if np.isfinite(limit) else profiler.points[-1].distance
        for distance in np.linspace(0, reached, 13)[1:]:
            curve[estimate + side * profiler.size * distance] = profiler.visit(distance).root ** 2
    values, rises = np.transpose(sorted((curve | {estimate: 0.0}).items()))
    return values, rises
