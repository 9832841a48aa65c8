"""The results as statsmodels users know them, one base class a job."""
