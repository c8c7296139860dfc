"""One event's messages, each processed on its own."""

import json
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cloudstac import progress
from cloudstac.catalog.items import Item
from cloudstac.errors import CloudstacError, InvalidInput, Unavailable
from cloudstac.service import events
from cloudstac.storage.text import Json
from cloudstac.workflow.job import Job
from cloudstac.workflow.outcomes import Outcome, attempt, failure
from cloudstac.workflow.process import process

_WRAP_UP_SECONDS = 15.0  # no stage is begun with less than this left

logger = logging.getLogger(__name__)


@dataclass
class Report:
    from_queue: bool
    outcomes: list[Outcome] = field(default_factory=list)
    returned: list[str] = field(default_factory=list)  # the SQS messages that go back to the queue

    @property
    def problems(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.error is not None]

    def response(self) -> Json:
        response: Json = {"batchItemFailures": [{"itemIdentifier": name} for name in self.returned]}
        return response if self.from_queue else response | {"results": [outcome.as_json() for outcome in self.outcomes]}


def handle(
    event: Any,
    job: Job,
    seconds_left: Callable[[], float] = lambda: math.inf,
    on_outcome: Callable[[Outcome], None] = lambda outcome: None,
) -> Report:
    messages = events.messages(event)
    report, runner = Report(from_queue=messages[0].sqs_id is not None), _Runner(job, seconds_left)
    for message in messages:
        if message.fifo and report.returned:  # a FIFO queue's order must hold
            report.returned.append(str(message.sqs_id))
            continue
        problems = []
        for outcome in runner.run(message):
            report.outcomes.append(outcome)
            on_outcome(outcome)
            problems += [outcome] if outcome.error else []
        if problems and message.sqs_id is not None and not _set_aside(message, problems, job):
            report.returned.append(message.sqs_id)
    return report


def _set_aside(message: events.Message, problems: list[Outcome], job: Job) -> bool:
    """Invalid input goes straight to the dead-letter queue with its cause; anything else gets its retries first."""
    queue = job.settings.dead_letter_queue
    if queue is None or any(problem.status != "invalid" for problem in problems):
        return False
    from cloudstac.storage import aws

    body = message.body if isinstance(message.body, str) and message.body else json.dumps(message.body)
    try:
        aws.send(queue, [body], {"cause": ascii(problems[0].error)[1:-1][:1000]})
    except CloudstacError as error:
        logger.warning("%s", error)
        return False
    return True


class _Runner:
    def __init__(self, job: Job, seconds_left: Callable[[], float]) -> None:
        self._job, self._seconds_left = job, seconds_left
        self._slowest = 0.0

    def run(self, message: events.Message) -> Iterator[Outcome]:
        name = message.sqs_id or "event"
        try:
            found = events.announcements(message, self._job.storage)
        except Exception as error:
            yield failure(name, error)
            return
        for announcement in found:
            started = time.monotonic()
            with progress.listening(self._check_time):
                work = partial(self._one, announcement, name, message.redelivered)
                outcome = attempt(_name(announcement, name), work)
            self._slowest = max(self._slowest, time.monotonic() - started)
            yield outcome

    def _check_time(self, stage: str) -> None:
        """Skipping needs no time, so the budget for a whole item is only asked for when its pixels are."""
        needed = max(self._job.settings.item_seconds, self._slowest) if stage in ("opening", "reading") else 0
        if stage != "reading back" and self._seconds_left() < max(
            needed, min(_WRAP_UP_SECONDS, self._job.settings.item_seconds)
        ):
            raise Unavailable(f"only {self._seconds_left():.0f} s are left, too little for {stage}: handed back")

    def _one(self, announcement: events.Announcement, name: str, redelivered: bool) -> Outcome:
        job = self._job
        match announcement:
            case events.Ignored(reason):
                return Outcome(name, "skipped", notes=(reason,))
            case events.Broken(error):
                raise error
            case events.Reference(collection, item_id):
                stored = job.catalog.get(collection, item_id)
                if stored is None:
                    raise InvalidInput(f"item {item_id} is not in collection {collection} of the catalogue")
                item = Item.parse(stored)
            case events.Product(href):
                from cloudstac.workflow.ingest import item_for

                item = Item.parse(item_for(href, job.context, job.destination))
            case Item():
                item = announcement
        collection = item.collection
        if job.settings.collections and collection not in job.settings.collections:
            return Outcome(
                item.id, "skipped", collection, notes=(f"collection {collection} is not in CLOUDSTAC_COLLECTIONS",)
            )
        if job.area is not None and item.geometry is not None:
            from cloudstac.catalog.meeting import fields_met

            if not fields_met(item.json, job.area):
                return Outcome(item.id, "skipped", collection, notes=("it does not meet CLOUDSTAC_AREA",))
        outcome = process(item, job.masker, job.destination)
        # A redelivery may follow a run that died between its update and its announcement.
        if job.settings.announce_topic and (outcome.status == "processed" or redelivered):
            from cloudstac.storage import aws

            attributes: Json = {"collection": collection, "cloud_cover": outcome.cloud_cover or 0.0}
            aws.announce(job.settings.announce_topic, {events.RESULT_KEY: outcome.as_json()}, attributes)
        return outcome


def _name(announcement: events.Announcement, fallback: str) -> str:
    match announcement:
        case Item():
            return announcement.id
        case events.Reference(_, name) | events.Product(name):
            return name
    return fallback
