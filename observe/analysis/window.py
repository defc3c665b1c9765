"""Keeps a followed Log within a bound."""

from maxgossip.observe.analysis.report import Report
from maxgossip.observe.reading.log import Line, Log

WINDOW_LINES = 50_000


def shrink(log: Log, report: Report | None) -> None:
    """Forget the older lines, but for one `status` line that sums up each agent still there."""
    times = [line.time for lines in log.lines.values() for line in lines]
    for table in (log.by_name, log.by_host):
        times += (sighting.time for sightings in table.values() for sighting in sightings)
    cut = sorted(times)[-min(len(times), WINDOW_LINES // 2)]

    for lines in log.lines.values():
        lines[:] = [line for line in lines if line.time > cut]
    for life in report.lives if report else []:
        if not report or life.born > cut:
            continue
        lines = log.lines[life.name]
        if life.gone_by <= cut:
            lines[:] = [line for line in lines if line.time > life.last_seen]
            continue
        value, estimate = report.shown(life.value_at(cut)), report.shown(life.estimate_at(cut))
        time = min(cut, life.last_seen)
        lines.insert(0, Line(time, "status", estimate, None, value, life.identity))
    for name in [name for name, lines in log.lines.items() if not lines]:
        del log.lines[name]
        log.containers.pop(name, None)
    for table in (log.by_name, log.by_host):
        for key, sightings in list(table.items()):
            # Compose's word of an exit is dated by the agent's last line, which may be older.
            sightings[:] = {
                s
                for s in sightings
                if s.time > cut or (s.evidence == "exited" and key in log.lines)
            }
            if not sightings:
                del table[key]
    log.sizes = {cluster: size for cluster, size in log.sizes.items() if size[0] > cut}
    log.start = min((lines[0].time for lines in log.lines.values()), default=cut)
    log.notes[f"--follow keeps about {WINDOW_LINES:,} lines; earlier ones no longer count."] = None
