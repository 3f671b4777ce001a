"""What can go wrong between a client and a server. A refused request is a RequestError."""

from volkern_schema import Problem, VolkernError


class ServerError(VolkernError):
    """The server failed, is busy or not ready, wants a key, or is not a volkern server."""

    def __init__(self, problem: Problem, retry_after: str | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status = problem.status
        self.retry_after = retry_after

    def __str__(self) -> str:
        return f"{self.status} {self.problem.title}: {self.problem.detail}"


class TransportError(VolkernError):
    """The server could not be reached, or the connection broke."""


class TransportTimeout(TransportError):
    """No answer came in time."""


class JobCancelled(VolkernError):
    """The job that was waited for was cancelled."""
