"""The coordinator's HTTP routes."""

from collections.abc import Callable, Iterable

from aiohttp import web
from prometheus_client.core import GaugeMetricFamily, Metric

from maxgossip.coordinator.machine import CoordinatorMachine
from maxgossip.runtime.http import Status, application, traffic_metrics


def routes(status: Callable[[], Status], machine: CoordinatorMachine) -> web.Application:
    def metrics() -> Iterable[Metric]:
        yield GaugeMetricFamily("maxgossip_members", "Agents registered.", len(machine.members))
        yield GaugeMetricFamily("maxgossip_members_limit", "The most it holds.", machine.limit)
        yield from traffic_metrics(machine.status())

    return application(status, metrics)
