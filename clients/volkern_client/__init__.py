"""A typed client for a volkern server. Requests and answers are in `volkern_schema`."""

from volkern_client.client import AsyncClient, Client
from volkern_client.errors import JobCancelled, ServerError, TransportError, TransportTimeout
from volkern_schema import RequestError, VolkernError

__all__ = [
    "AsyncClient",
    "Client",
    "JobCancelled",
    "RequestError",
    "ServerError",
    "TransportError",
    "TransportTimeout",
    "VolkernError",
]
