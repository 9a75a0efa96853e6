"""What series in time show before any equation is used: sizes, rates, noise and gaps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.local.mesh import Mesh
from methods.gp.local.records import Records
from methods.gp.local.smoother import Curve, smoothed
from methods.gp.local.survey import Survey
from methods.gp.local.system import Formulation, System
from problems.arrays import Floats
from problems.model.expression import evaluate, symbols
from problems.model.roughness import turns
from problems.model.task import Task

_FEWEST_INTERVALS, _DEGREES_PER_INTERVAL, _INPUT_SAMPLES = 4, 2.5, 3
# No interval starts longer than this many radians of the signal.
_LONGEST = 1.5
# The length of the interval before an event at the very start, as a share of the record.
_LEAD = 1e-4
# A gap is this many times the distance between the samples around it, and has room for this many
# of the signal's peaks and troughs.
_GAP_SAMPLES, _GAP_TURNS = 4.0, 0.8


@dataclass(frozen=True, eq=False)
class SeriesSurvey(Survey):
    curves: Mapping[str, Curve]
    """Of each measured quantity."""

    @classmethod
    def of(cls, records: Records) -> "SeriesSurvey":
        readings = records.readings.items()
        return cls(records, {name: smoothed(each, records.spans) for name, each in readings})

    @cached_property
    def spreads(self) -> dict[str, Floats]:
        found = {}
        for name, (experiments, times, *_) in self.records.readings.items():
            values = self.curves[name].at(experiments, times)
            found[name] = np.hypot(self.spread_of(experiments, values), self.curves[name].noise)
        return found

    @cached_property
    def rates(self) -> Floats:
        found = [2 / np.diff(self.records.spans, axis=0)[0]]
        for name, (experiments, times, *_) in self.records.readings.items():
            slopes = np.abs(self.curves[name].at(experiments, times, 1))
            # By time, and not by sample, since a quick start may have most of the samples.
            waits = np.gradient(times).clip(0) if len(times) > 1 else np.ones(1)
            waits = np.minimum(waits, _GAP_SAMPLES * median_filter(waits, 7, mode="nearest"))
            found.append(
                self.records.mean(experiments, slopes, waits + 1e-300) / self.spreads[name]
            )
        return np.asarray(np.max(found, axis=0))

    @cached_property
    def noises(self) -> dict[str, float]:
        return {name: curve.noise for name, curve in self.curves.items()}

    def first_noise(self, name: str) -> tuple[float, Floats]:
        curve, readings = self.curves[name], self.records.readings[name]
        # The curve takes all errors to be alike, and so the large ones for outliers.
        is_uneven = readings.are_counts or np.ptp(readings.scales) > 0
        return curve.noise, np.ones(len(curve.weights)) if is_uneven else curve.weights

    def start(
        self, formulation: Formulation, levels: Mapping[str, Floats]
    ) -> tuple[System, Floats]:
        records, mesh = self.records, self.first_mesh

        def profile(field: str, experiments: Indices, times: Floats, order: int) -> Floats:
            if field in levels:
                return levels[field][experiments] * (not order)
            return self.curves[field].at(experiments, times, order)

        everyone = np.arange(len(records))
        centres = {name: profile(name, everyone, records.spans[0], 0) for name in records.orders}
        return System(formulation, mesh, self._in_gaps(mesh), centres), mesh.interpolant(profile)

    @cached_property
    def _samples(self) -> list[Floats]:
        """Each experiment's distinct times of measurement, with the ends of its domain."""
        return [
            np.unique(
                np.concatenate(
                    [task.bounds[:, 0], *(own.points[:, 0] for own in task.observations.values())]
                ).clip(*task.bounds[:, 0])
            )
            for task in self.records.tasks
        ]

    @cached_property
    def _gaps(self) -> list[Floats]:
        """The start and the end of each long stretch with no measurement, shape (gaps, 2)."""
        found = []
        for task, times in zip(self.records.tasks, self._samples, strict=True):
            waits = np.diff(times)
            long = np.flatnonzero(waits > _GAP_SAMPLES * median_filter(waits, 9, mode="mirror"))
            # Events keep time for a system, so its phase cannot be lost between the samples.
            long = long[:0] if task.model.events else long
            if len(long):
                count = max(
                    turns(own.points[:, 0], own.values) for own in task.observations.values()
                )
                long = long[waits[long] * (count - 1) > _GAP_TURNS * np.delete(waits, long).sum()]
            found.append(np.column_stack([times[long], times[long + 1]]))
        return found

    def _in_gaps(self, mesh: Mesh) -> NDArray[np.bool_]:
        """Which of the intervals lie in a gap."""
        middles = np.split(mesh.starts + mesh.widths / 2, mesh.firsts[1:])
        pairs = zip(self._gaps, middles, strict=True)
        return np.concatenate([np.searchsorted(gaps.ravel(), own) % 2 == 1 for gaps, own in pairs])

    @cached_property
    def first_mesh(self) -> Mesh:
        """As fine as the measurements and the inputs, with a node wherever an input jumps.

        An event at the very start gets a short interval before it, which holds the earlier state.
        """
        finest = min(curve.samples_per_degree for curve in self.curves.values())
        stride, nodes, jumps = max(1, int(_DEGREES_PER_INTERVAL * finest)), list[Floats](), []
        for index, (times, gaps) in enumerate(zip(self._samples, self._gaps, strict=True)):
            task, *others = (each.tasks[index] for each in (self.records, *self.records.bracket))
            breaks = np.concatenate([_input_nodes(each, exact=True) for each in (task, *others)])
            own = times[:: max(1, min(stride, len(times) // _FEWEST_INTERVALS))]
            events = np.array([each.time for each in self.records.jumps[index]])
            sets = [events, np.append(breaks, gaps), _input_nodes(task, False), own]
            merged, (low, high) = _merged(task.bounds[:, 0], sets), task.bounds[:, 0]
            places = np.abs(merged - events[:, None]).argmin(axis=1)
            if has_lead := 0 in places:
                merged = np.append(low - _LEAD * (high - low), merged)
            jumps += list(sum(len(each) - 1 for each in nodes) + has_lead + places)
            nodes.append(merged)
        mesh = replace(Mesh.through(self.records.orders, nodes), jumps=np.array(jumps, np.intp))
        spans = np.diff(self.records.spans, axis=0)[0]
        longest = np.minimum(_LONGEST / self.rates, 1.5 * spans / _FEWEST_INTERVALS)
        return mesh.split(
            np.maximum(1, np.round(mesh.widths / longest[mesh.owners])).astype(np.intp)
        )


def _input_nodes(task: Task, exact: bool) -> Floats:
    """Where the inputs jump or bend; or else some samples of the smooth ones."""
    inputs = [given for given in task.inputs.values() if given.axes]
    if exact:
        values = {name: task.inputs[name].values[0] for name in task.model.constants}
        delayed = (
            task.inputs[name].breaks(0) + evaluate(lag, values)
            for name, lag in task.model.delays.values()
            if set(symbols(lag)) <= set(values)
        )
        return np.concatenate([[], *(given.breaks(0) for given in inputs), *delayed])
    smooth = (given.points[::_INPUT_SAMPLES, 0] for given in inputs if given.hold == "smooth")
    return max(smooth, key=len, default=np.zeros(0))


def _merged(ends: Floats, sets: list[Floats]) -> Floats:
    """All of the first set, and those of each later one that fill a stretch without nodes."""
    nodes = ends
    for rank, given in enumerate(sets):
        own = np.unique(given[(given > ends[0]) & (given < ends[1])])
        waits = np.diff(np.concatenate([ends[:1], own, ends[1:]]))
        after = np.searchsorted(nodes, own)
        distances = np.minimum(nodes[after] - own, own - nodes[after - 1])
        room = 0.6 * np.minimum(waits[:-1], waits[1:]) * (rank > 1)
        least = 1e-10 * np.abs(ends).max()
        nodes = np.union1d(nodes, own[(distances > np.maximum(room, least)) & (waits[:-1] > least)])
    return nodes
