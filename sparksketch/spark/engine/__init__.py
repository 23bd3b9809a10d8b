"""How any sketch runs on Spark. `scan` is the contract between sources and questions."""
