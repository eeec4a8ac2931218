"""A snapshot in Prometheus's text format."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from gateway.connections.store.records import Authority
from gateway.connections.store.services import ServiceDue
from gateway.cycle.snapshot import Snapshot
from gateway.model import Plant
from gateway.views.console.overview import overview
from gateway.views.limits_in_force import finite


def exposition(
    plant: Plant, snapshot: Snapshot | None, services: Sequence[ServiceDue] = ()
) -> bytes:
    return generate_latest(_Collector(plant, snapshot, services))


@dataclass(frozen=True)
class _Collector:
    plant: Plant
    snapshot: Snapshot | None
    services: Sequence[ServiceDue]

    def collect(self) -> Iterator[Metric]:
        """What is stale is left out, so that a graph shows a gap and not a flat line."""
        seen = overview(self.plant, self.snapshot)
        yield self._gauge("up", "Whether it cycles on fresh readings.", not seen.stale)
        yield from self._of_services()
        if self.snapshot is None or seen.time is None:
            return
        for name, meaning, count in (
            ("cycles", "Cycles since the start.", self.snapshot.cycles),
            ("fallbacks", "Cycles whose move was not the optimizer's.", self.snapshot.fallbacks),
        ):
            counter = CounterMetricFamily(f"lempc_{name}", meaning, labels=["plant"])
            counter.add_metric([self.plant.name], count)
            yield counter
        for name, meaning in (("travel", "In whole ranges."), ("reversals", "Of direction.")):
            counter = CounterMetricFamily(f"lempc_{name}", meaning, labels=["plant", "actuator"])
            for actuator, wear in self.snapshot.wear.items():
                counter.add_metric([self.plant.name, actuator], wear[name])
            yield counter
        yield self._gauge("reading_age_seconds", "Since the plant was last read.", seen.age)
        holders = {each.value: each is seen.authority for each in Authority}
        yield self._gauges("authority", "Who has the plant.", "authority", holders)
        counts = {s: sum(a.severity == s for a in seen.alarms) for s in ("alarm", "warning")}
        yield self._gauges("alarms", "Those that stand.", "severity", counts)
        if seen.stale:
            return
        yield self._gauge("profit", f"Profit, {self.plant.profit_unit}.", seen.profit)
        yield self._gauge("region_fill", "V as a share of the region's level.", seen.fill)
        yield self._gauge(
            "solve_seconds", "Of the last cycle.", seen.solve_ms and seen.solve_ms / 1000
        )
        yield self._gauge("lag_seconds", "From a reading to its write.", self.snapshot.lag)
        prices = {each.name: each.price for each in seen.binding_limits}
        yield self._gauges("limit_price", "What a unit of room earns an hour.", "variable", prices)
        left = seen.time_left.seconds if seen.time_left else None
        yield self._gauge("time_left_seconds", "Until a limit breaks, if nothing comes back.", left)
        yield self._gauges("value", "In the plant file's unit.", "variable", seen.values)
        out = {name: name in seen.out_of_service for name in self.plant.inputs.names}
        yield self._gauges("out_of_service", "Booked or failed.", "actuator", out)
        waits = {w.actuator: (w.starts_at - seen.time).total_seconds() for w in seen.windows[::-1]}
        yield self._gauges("window_start_seconds", "Until its next window.", "actuator", waits)

    def _of_services(self) -> Iterator[Metric]:
        """Yield each service's meter. It holds while no gateway counts, so it is never left out."""
        measures: dict[str, tuple[str, Callable[[ServiceDue], float | None]]] = {
            "run_hours": ("Since it was last done.", lambda each: each.run_hours),
            "starts": ("Since it was last done.", lambda each: each.starts),
            "travel": ("Since it was last done, in whole ranges.", lambda each: each.travel),
            "used": ("The share of its interval that has gone.", lambda each: each.used),
            "due_seconds": ("Until it is due.", lambda each: finite(each.seconds_left)),
            "booked": ("Whether it has a window.", lambda each: each.window_id is not None),
        }
        for name, (meaning, measure) in measures.items() if self.services else ():
            values = {each.service: measure(each) for each in self.services}
            yield self._gauges(f"service_{name}", meaning, "service", values)

    def _gauge(self, name: str, meaning: str, value: float | None) -> Metric:
        gauge = GaugeMetricFamily(f"lempc_{name}", meaning, labels=["plant"])
        if value is not None:
            gauge.add_metric([self.plant.name], value)
        return gauge

    def _gauges(
        self, name: str, meaning: str, label: str, values: Mapping[str, float | None]
    ) -> Metric:
        gauge = GaugeMetricFamily(f"lempc_{name}", meaning, labels=["plant", label])
        for key, value in values.items():
            if value is not None:
                gauge.add_metric([self.plant.name, key], value)
        return gauge
