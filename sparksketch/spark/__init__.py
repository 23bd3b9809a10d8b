"""Sources, the aggregate driver, and one module for each question answered."""
