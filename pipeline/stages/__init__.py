"""One module for each stage. `pipeline.chain` has their order."""
