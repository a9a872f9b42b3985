"""The jobs. Their classes are named as text, so that a command imports only the one that it needs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class JobEntry:
    """Where a job's two classes are, each as "module:Class".

    Attributes:
        job: Its `Job`, which does the work.
        view: Its `View`, which judges and shows what was stored.
        default_config: The bundled config that its command takes when it is given none.
    """

    job: str
    view: str
    default_config: str


JOBS = {
    "run": JobEntry("controller.loop.campaign:Campaign", "controller.records.links.view:LinksView", "office"),
    "search": JobEntry("controller.search.job:Search", "controller.records.search.view:SearchView", "meter"),
    "locate": JobEntry("controller.locate.job:Locate", "controller.records.locate.view:LocateView", "office"),
}
