"""The columns that the fits see: built, screened, standardized, and made for new rows."""
