import json
from dataclasses import dataclass

import rasterio


@dataclass
class Finished:
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def row(self):
        (row,) = self.rows
        return row


def read(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1)


def iou(found, truth):
    return (found & truth).sum() / (found | truth).sum()


def sqs(*bodies, arn="arn:aws:sqs:us-east-1:000000000000:queue"):
    texts = (body if isinstance(body, str) else json.dumps(body) for body in bodies)
    shared = {"eventSource": "aws:sqs", "eventSourceARN": arn}
    return {"Records": [shared | {"messageId": f"m{n}", "body": text} for n, text in enumerate(texts)]}


def returned(response):
    return [failure["itemIdentifier"] for failure in response["batchItemFailures"]]
