"""EnergyPlus as a building that bldgctl did not write: the outside judge of twins and policies."""
