"""Takes a decision's trees as lists of nodes, and compares, breeds and reports them. Breeding compiles nothing."""
