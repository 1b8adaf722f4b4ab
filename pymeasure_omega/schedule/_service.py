"""The service: the timetable carried out, with its reports."""

import logging
import threading
import time
from contextlib import closing
from datetime import UTC, datetime

from pymeasure_omega.schedule._attempt import Attempt
from pymeasure_omega.schedule._ledger import Ledger
from pymeasure_omega.schedule._plan import Plan
from pymeasure_omega.schedule._reporter import Reporter
from pymeasure_omega.schedule._timetable import Timetable, Turn

log = logging.getLogger(__name__)

_TICK = 0.2


def serve(plan: Plan, stop: threading.Event) -> int:
    """Run the plan until `stop` is set or nothing is left; return how many starts failed."""
    with closing(Ledger(plan.path)) as ledger, closing(Reporter(plan)) as reporter:
        log.info("Running %s; its reports go to %s.", plan.path, plan.reports)
        service = Service(plan, ledger, reporter, datetime.now(UTC))
        try:
            while not (stop.is_set() or service.timetable.exhausted):
                service.tick(datetime.now(UTC))
                # Not stop.wait: on Windows that keeps Ctrl-C out.
                time.sleep(_TICK)
        finally:
            service.stop(datetime.now(UTC))
        log.info("%s; writing the last reports.", "Stopped" if stop.is_set() else "No job is left")
    return 0 if stop.is_set() else service.timetable.failures


class Service:
    """`tick` never waits for an instrument or the database, so no job can hold up another."""

    def __init__(self, plan: Plan, ledger: Ledger, reporter: Reporter, now: datetime) -> None:
        self._plan, self._ledger, self._reporter = plan, ledger, reporter
        self.timetable = Timetable(plan.jobs, ledger, now)
        self._attempts: dict[Turn, Attempt] = {}
        self._reported: dict[Turn, datetime] = {}
        reporter.list_runs(ledger.starts.values())
        # The service may have been killed between the end of a job's last run and its report.
        for start in {s.job: s for s in ledger.starts.values() if s.ended}.values():
            if reporter.is_stale(start):
                reporter.report(start)

    def tick(self, now: datetime) -> None:
        self._watch(now)
        for turn in self.timetable.advance(now):
            self._attempts[turn] = Attempt(turn, self._plan.database)
            self._reported[turn] = now

    def stop(self, now: datetime) -> None:
        """End the recordings cleanly. Their turns stay open, so a restart resumes them."""
        for attempt in self._attempts.values():
            attempt.stop()
        for attempt in self._attempts.values():
            attempt.wait()
        self._watch(now)

    def _watch(self, now: datetime) -> None:
        for turn, attempt in list(self._attempts.items()):
            # Asked first: an attempt that has ended has named its run by then.
            ended = attempt.ended
            if attempt.run and attempt.run != (turn.start.run_id, turn.start.run_start):
                self.timetable.has_run(turn, *attempt.run)
                self._reporter.list_runs(self._ledger.starts.values())
            if ended:
                self._settle(turn, attempt, now)
            elif abs(now - self._reported[turn]) >= turn.job.report_every:
                self._reported[turn] = now
                self._reporter.report(turn.start)

    def _settle(self, turn: Turn, attempt: Attempt, now: datetime) -> None:
        del self._attempts[turn], self._reported[turn]
        if attempt.cut_short:
            if attempt.failure:
                log.error("%s failed: %s", turn.start.name, attempt.failure)
        elif attempt.failure:
            self.timetable.failed(turn, now, attempt.failure)
        else:
            self.timetable.finished(turn, now)
        if attempt.run:
            self._reporter.report(turn.start)
