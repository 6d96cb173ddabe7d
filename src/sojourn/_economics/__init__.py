"""Economic evaluation: the costs and QALYs of strategies, and the choice between them."""
