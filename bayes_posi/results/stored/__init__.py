"""Results as netCDF files, in every format that a release has written."""
