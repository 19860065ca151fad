"""From a run or a table to reference K0 and CCS."""
