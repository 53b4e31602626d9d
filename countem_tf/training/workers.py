"""This process's place among the workers that `TF_CONFIG` lists."""

import json
import os
from dataclasses import dataclass

from countem_tf.errors import InputError


class WorkerLostError(InputError):
    """Another worker stopped. TensorFlow cannot rejoin it, so this process must start again."""


@dataclass(frozen=True)
class Workers:
    """Worker 0 is the chief: it alone writes the run folder."""

    index: int = 0
    count: int = 1

    @property
    def is_chief(self) -> bool:
        return self.index == 0

    @classmethod
    def from_environment(cls) -> "Workers":
        """One worker when `TF_CONFIG` is not set."""
        try:
            config = json.loads(os.environ.get("TF_CONFIG") or "{}")
            if not config:
                return cls()
            cluster, task = config["cluster"], config["task"]
            jobs = [job for job in ("chief", "worker") for _ in cluster.get(job, [])]
            index = [i for i, job in enumerate(jobs) if job == task["type"]][int(task["index"])]
        except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
            raise InputError(
                'TF_CONFIG is not valid. Give {"cluster": {"worker": ["HOST:PORT", ...]}, '
                '"task": {"type": "worker", "index": N}}, with N counted from 0.'
            ) from error
        return cls(index, len(jobs))
