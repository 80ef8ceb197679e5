"""What a run tells of itself as it goes."""

import logging

from femaxwell.analyses.verify.reruns import Plan
from femaxwell.stepping.problem import Problem

log = logging.getLogger("femaxwell")


class Listener:
    """Follows a run, on every rank. This one only logs how long a verification will take."""

    def started(self, problem: Problem, step: int, verification: Plan | None) -> None:
        self._speaks = problem.layout.world.rank == 0

    def stepped(self, step: int, energy: float) -> None:
        pass

    def verifying(self, plan: Plan, seconds: float) -> None:
        if self._speaks:
            log.info("Verifying will take about %.0f s.", seconds)

    def rerunning(self, description: str, problem: Problem) -> None:
        pass
