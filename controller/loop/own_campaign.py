"""The job of `risloop run`, with a user's function beside its config."""

from collections.abc import Callable

from controller.config.schema import Config
from controller.design.user_function import UserFunction
from controller.jobs.fingerprint import fingerprint
from controller.loop.campaign import Campaign
from controller.loop.plan import Plan


def campaign_with(function: UserFunction | None) -> Callable[[Config], Campaign]:
    """Return what makes the job from a config. With no function, the config's solver designs."""

    def make(config: Config) -> Campaign:
        job = Campaign(Plan(config, function))
        job.designer = "" if function is None else fingerprint(function)
        return job

    return make
