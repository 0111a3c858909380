"""The generated messages and stubs of the appf.v1 API, which work without the rest of the package."""
