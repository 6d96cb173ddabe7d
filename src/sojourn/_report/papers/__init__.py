"""The analyses of each published model, with the paper's figures beside ours."""
