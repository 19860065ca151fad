"""What only a stored run needs on its way to drift times: its traces, gas and voltages."""
