"""The stages that make up a run's entry in the record, and the chain of all stages."""
