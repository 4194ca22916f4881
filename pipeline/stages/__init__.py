"""One module for each stage. `chain` has their order, and `job` and `plan` what they share."""
