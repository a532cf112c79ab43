"""The four experiments of the paper, rerun: each gives tables with the paper's figures beside ours, and plots."""
