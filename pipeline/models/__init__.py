"""One module for each model, and their parts: margins and clusters. `catalogue` names them."""
