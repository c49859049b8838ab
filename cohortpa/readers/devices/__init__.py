"""Other makers' devices, whose samples are put into the form of an ActiGraph's."""
