"""Dask. It knows no power flow."""
