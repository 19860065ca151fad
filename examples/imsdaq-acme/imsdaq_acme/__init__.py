"""An example imsdaq plugin. The barometer and its protocol are made up."""
