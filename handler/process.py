"""Masks the items that an event announces."""

from cloudstac.service.aws_lambda import process as handler

__all__ = ["handler"]
