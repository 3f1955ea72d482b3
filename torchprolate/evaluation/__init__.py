"""Scores of several methods on the same scenes, whose truth is known."""

from .scenes import Scenes, collect, disc_benchmark, disc_group, mixed_scenes
from .scores import scene_errors

__all__ = ["Scenes", "collect", "disc_benchmark", "disc_group", "mixed_scenes", "scene_errors"]
