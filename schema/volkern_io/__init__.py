"""Printouts, plots, DataFrames and files for the requests and answers of `volkern_schema`.

The engine, the server and the client share this package. It is not a public interface: users reach
it through methods such as `.plot()` and `.to_frame()`.
"""
