"""The local web app: requests in, calls of `api.workspace`, pages and JSON out."""
