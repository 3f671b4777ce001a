"""The processes that compute for a server.

`messages` and `handles` are the server's side, and import nothing of the engine. The other modules
run in the workers.
"""
