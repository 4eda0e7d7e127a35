"""What differs between the aligned scans: the network, and the regions made from its output."""
